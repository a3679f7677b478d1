"""Work out what a source's rows mean, from their neighbours and from undeclared columns.

group_labels    fill down dates and ids that stand only on a group's first row
row_settings    apply the source settings keep, leave_out, subtract, multiply and the like
unused_columns  name the unused columns that may change what a row means
advice          judge such a column's values, and write the settings for it
"""
