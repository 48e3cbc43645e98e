"""What a pipeline adds to the command line. The table names its module, which may define:

build(values)       the pipeline, with the files that it reads
write(out, result)  its further files
scene()             a name and a simulation, for the usual demo
simulate(out, bag)  a demo of its own
rehearsal()         a pipeline and readings, for `compile`
"""
