def write_report(folder, overview): pass
