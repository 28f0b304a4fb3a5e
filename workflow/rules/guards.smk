"""What Snakemake does not check by itself.

It trusts any output that is newer than its inputs, even a truncated one or one that it has no record
of, and distrusts one that a checkout has made older. It keeps outputs that the config no longer asks
for, and its lock outlives a killed run. So the receipts decide, and Snakemake is told.
"""

from functools import cache
from types import SimpleNamespace

from snakemake.io import IOFile

from commtopo.core.options import in_keys
from commtopo.study.runner.audit import (
    PlannedJob,
    claim_folder,
    put_in_order,
    remove_leftovers,
    set_aside,
    stale_jobs,
)
from commtopo.study.runner.hazards import file_hazards
from commtopo.study.runner.job_files import remove_jobs

TARGETS, AUDIT_BEGUN = [], []


def audited(*targets):
    """Return the input of `rule all`, and have every rule check the receipts when first asked."""
    TARGETS.extend(str(path) for paths in targets for path in paths)
    for each in workflow.rules:
        each.set_input(audit_once)
    return tidied_targets


def tidied_targets(wildcards):
    jobs, stale = audit()
    if is_real_run():
        for path in remove_leftovers(jobs):
            logger.info(f"Removed {path}, which the study no longer makes.")
    # With nothing to do, Snakemake calls neither `onstart` nor `onsuccess`.
    if not stale:
        show_warnings(file_hazards(USER_FILES), of_design())
    return TARGETS


def audit_once(wildcards):
    """An input of no files. The audit asks for each rule's inputs itself, hence the guard."""
    if workflow.is_main_process and not AUDIT_BEGUN:
        audit()
    return []


@cache
def audit():
    AUDIT_BEGUN.append(True)
    if is_real_run():
        or_exit(claim_folder)
    jobs = list(plan(TARGETS, set()))
    stale = stale_jobs(jobs)
    workflow.dag.forcefiles.update(path for job in stale for path in job.outputs)
    for job in jobs:
        if job not in stale:
            put_in_order(job)
            forget_other_runs(job)
    return jobs, stale


def is_real_run():
    return workflow.executor_plugin is not None and not workflow.dryrun


def plan(paths, seen):
    """Yield the jobs behind these files, each after those that it needs. No DAG exists yet."""
    for path in paths:
        maker = maker_of(path)
        if maker is None or path in seen:
            continue
        wildcards = maker.get_wildcards(path)
        inputs = list(map(str, maker.expand_input(wildcards)[0]))
        outputs = list(map(str, maker.expand_output(wildcards)[0]))
        seen.update(outputs)
        yield from plan(inputs, seen)
        description = json.loads(maker.params.step(SimpleNamespace(**wildcards)))
        yield PlannedJob(description, inputs, outputs)


def forget_other_runs(job):
    """A checkout brings back results, but not Snakemake's records of them."""
    for path in map(IOFile, job.outputs):
        record = workflow.persistence.metadata(path)
        if record and not (
            repr(json.dumps(job.step)) in (record.get("params") or ())
            and record.get("input") == sorted(job.inputs)
        ):
            workflow.persistence.cleanup_metadata(path)


def of_design():
    summary = Path("results/design.json")
    if SIMULATED or not summary.exists():
        return []
    return [in_keys(one["message"], KEYS) for one in json.loads(summary.read_bytes())["warnings"]]


def config_texts():
    return [Path(path).read_bytes() for path in workflow.configfiles]


CONFIG_AT_START, KEPT = config_texts(), []


onstart:
    replaced = [str(path) for job in workflow.dag.needrun_jobs() for path in job.output]
    KEPT.extend(set_aside(replaced))


onerror:
    show_warnings(folder_hazards(), file_hazards(USER_FILES), KEPT)


onsuccess:
    remove_jobs()
    # DVC reads the config after the run, and would record these results under the new values.
    if config_texts() != CONFIG_AT_START:
        sys.exit("The config changed while the study ran. Run it again.")
    # At the end, where they are not lost among the jobs' lines.
    reported = any(job.rule.name == "write_report" for job in workflow.dag.jobs)
    show_warnings(folder_hazards(), file_hazards(USER_FILES), KEPT, of_design() if reported else [])
