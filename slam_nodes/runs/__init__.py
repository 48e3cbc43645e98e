"""One offline run: a recording goes in, and a folder comes out. Also the demos."""
