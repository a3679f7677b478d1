"""Find the files that hold each input table, on disk or on S3, and pass each to its reader.

Rules about file names, folders and archives belong here. Parsing a format does not.

    discovery      find the file, folder or sheet of each table
    reader         walk through what was found, and choose the reader for each file
    file_names     known extensions, and the table that a name refers to
    compression    decompress files, and unpack zip and tar archives
    export_parts   list the data files of a multi-file export, and refuse an unfinished one
    table_formats  Delta Lake, Iceberg and Hudi tables, whose logs say which files count
    unused_files   warn of data that was supplied but not read
"""
