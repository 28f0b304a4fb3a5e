"""The whole study. A Snakefile loads its config, then includes this file."""

# The rules get globals of their own, so that a user's Snakefile is free to reuse their names.
workflow.modifier.globals = dict(globals())


include: "rules/whole.smk"


globals().update(workflow.globals | globals())
workflow.modifier.globals = globals()
