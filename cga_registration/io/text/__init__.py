"""Numbers in text, however it was saved.

`decoding` settles the encoding and the line ends, `sniffing` the separator and the decimal mark,
and `rows` reads the numbers. `table` joins them, for files with titles, headers and comments.
"""
