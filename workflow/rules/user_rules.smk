"""Rules that a user's Snakefile adds to the study's. The two share results/."""

from functools import cache, partial

from snakemake.rules import Rule

from commtopo.study.runner.audit import PlannedJob
from commtopo.study.runner.receipts import is_archived
from commtopo.study.runner.user_code import portable
from commtopo.study.runner.user_step import user_step

STUDY_FOLDER = Path(workflow.snakefile).parent


def is_the_studys(snakefile):
    path = Path(snakefile)
    return path.parent == STUDY_FOLDER or path == STUDY_FOLDER.parent / "study.smk"


def share_out_files():
    """A file that both sides' rules match is the study's if it asks for it, or else the user's."""
    ours = [each for each in workflow.rules if is_the_studys(each.snakefile)]
    theirs = [each for each in workflow.rules if each not in ours]

    @cache
    def asked():
        return set(plan(STUDY_TARGETS, set(), ours))

    def is_producer(maker, rivals, path):
        if not Rule.is_producer(maker, path):
            return False
        is_contested = any(Rule.is_producer(rival, path) for rival in rivals)
        return not is_contested or (path in asked()) == (rivals is theirs)

    for makers, rivals in ((ours, theirs), (theirs, ours)):
        for each in makers:
            each.is_producer = partial(is_producer, each, rivals)
    for each in theirs:
        for path in map(str, () if each.has_wildcards() else each.output):
            if not each.is_producer(path):
                sys.exit(f"Your rule {each.name} writes {path}, as the study does. Rename it.")


def planned_by_user(job):
    """Snakemake watches the files in remote storage, and an `ancient` one reruns nothing."""
    inputs = [path for path in job.input if not path.is_storage and not path.is_ancient]
    outputs = {portable(path): path for path in job.output if not path.is_storage}
    linemaps = {name: lines for name, lines in workflow.linemaps.items() if not is_the_studys(name)}
    return PlannedJob(
        user_step(job, linemaps),
        [portable(path.flags.get("sourcecache_entry") or path) for path in inputs],
        list(outputs),
        dispensable=[
            name
            for name, path in outputs.items()
            if not is_archived(name) or path.flags.keys() & {"temp", "pipe", "service"}
        ],
        logs=list(filter(is_archived, map(portable, filter(None, (*job.log, job.benchmark))))),
    )
