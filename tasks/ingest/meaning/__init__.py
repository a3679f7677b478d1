"""Work out what a source's rows mean, from their neighbours and from undeclared columns.

labels          read a column as labels, and match them as the settings write them
group_labels    fill down dates and ids that stand only on a group's first row
row_settings    apply the source settings keep, negate, multiply and amounts
unused_columns  name a history's unused columns that may change what a row means
"""
