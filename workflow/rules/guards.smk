"""What Snakemake does not check by itself.

It trusts any output that is newer than its inputs, even a truncated one or one that it has no
record of, and distrusts one that a checkout has made older. It keeps outputs that the config no
longer asks for, and its lock outlives a killed run. So the receipts decide, and Snakemake is told.

The checks wrap Snakemake's own methods. Its handlers will not do: it calls none when there is
nothing to do, and a user's `onstart` or `onsuccess` would replace ours.
"""

import csv
import os
from functools import partial
from types import SimpleNamespace

from snakemake.rules import Rule

from commtopo.core.options import in_keys
from commtopo.study.runner.audit import (
    PlannedJob,
    claim_folder,
    faults,
    is_users,
    put_in_order,
    remove_leftovers,
    set_aside,
)
from commtopo.study.runner.dvc_ignore import show_only
from commtopo.study.runner.hazards import file_hazards, style_faults, unarchived
from commtopo.study.runner.inventory import INVENTORY, write_inventory
from commtopo.study.runner.job_files import remove_jobs
from commtopo.study.runner.receipts import checksum, read_receipt, receipted, write_receipt
from commtopo.study.runner.user_code import style_files


include: "user_rules.smk"


STUDY_TARGETS = []
# `jobs` maps Snakemake's jobs to ours, and `read` to the checksums of their inputs as they started.
AUDITED = SimpleNamespace(jobs={}, faults={}, read={}, kept=[], has_run=False)


def audited(*targets):
    """Return the input of `rule all`, and have the receipts checked whatever is asked for."""
    STUDY_TARGETS.extend(str(path) for paths in targets for path in paths)
    build = workflow._build_dag

    def build_dag():
        # The user's Snakefile has been read by now.
        share_out_files()
        if workflow.is_main_process:
            guard_dag(workflow.dag)
        build()

    workflow._build_dag = build_dag
    workflow.execute = partial(execute_and_record, workflow.execute)
    return list(STUDY_TARGETS)


def guard_dag(dag):
    update, start, finish = dag.update_needrun, dag.register_running, dag.finish

    async def update_needrun(*arguments, **options):
        audit_dag()
        await update(*arguments, **options)

    def register_running(jobs):
        before_jobs([member for job in jobs for member in members_of(job)])
        start(jobs)

    async def finish_job(job, *arguments, **options):
        for member in members_of(job):
            vouch_for(member)
        return await finish(job, *arguments, **options)

    dag.update_needrun = update_needrun
    if is_real_run():
        or_exit(claim_folder)
        dag.register_running = register_running
        # Under these, a job counts as finished although it has not run.
        if not workflow.touch and not workflow.remote_execution_settings.immediate_submit:
            dag.finish = finish_job


def audit_dag():
    """Force the jobs that are stale, and no others. A checkpoint brings more, and another call."""
    dag = workflow.dag
    dag.update_jobids()  # Without its number, a job cannot tell its command.
    jobs = [job for level in dag.toposorted() for job in level]
    new = {job: as_planned(job) for job in jobs if job not in AUDITED.jobs}
    AUDITED.jobs |= new
    known = [job for job in new if not awaits_checkpoint(job)]
    dispensable = {path for job in AUDITED.jobs.values() for path in job.dispensable}
    AUDITED.faults |= faults(map(new.get, known), dispensable)
    stale = {job for job in jobs if not AUDITED.faults.keys().isdisjoint(AUDITED.jobs[job].outputs)}
    dag.forcefiles.update(path for job in stale for path in job.output)
    put_in_order(AUDITED.jobs[job] for job in jobs if job not in stale)
    workflow.iocache.mtime.clear()
    for job in set(known) - stale:
        forget_other_runs(job)


def as_planned(job):
    if not is_the_studys(job.rule.snakefile):
        return planned_by_user(job)
    description = json.loads(job.rule.params.step(job.wildcards))
    return PlannedJob(description, list(map(str, job.input)), list(map(str, job.output)))


def awaits_checkpoint(job):
    return any(path.flags.get("checkpoint_target") for path in job.input)


def members_of(job):
    return list(job) if job.is_group() else [job]


def is_real_run():
    return workflow.executor_plugin is not None and not workflow.dryrun


def is_default_run():
    """Whether this is the run that DVC records, and not one for some of the files."""
    targets = {rule.name for rule in workflow.dag.targetrules}
    return workflow.default_target in targets or "DVC_STAGE" in os.environ


def files_in_use():
    jobs = AUDITED.jobs.values()
    return {path for job in jobs for path in (*job.inputs, *job.outputs, *job.logs)}


def plan(paths, seen, makers):
    """Yield the files that these rules make on the way to these. No DAG exists yet."""
    for path in paths:
        maker = next((rule for rule in makers if Rule.is_producer(rule, path)), None)
        if maker is None or path in seen:
            continue
        wildcards = maker.get_wildcards(path)
        inputs = list(map(str, maker.expand_input(wildcards)[0]))
        outputs = list(map(str, maker.expand_output(wildcards)[0]))
        seen.update(outputs)
        yield from plan(inputs, seen, makers)
        yield from outputs


def forget_other_runs(job):
    """A checkout brings back results, but not Snakemake's records of them."""
    kept = workflow.persistence
    if kept.has_metadata(job) and (
        kept.params_changed(job) or any((*kept.input_changed(job), *kept.code_changed(job)))
    ):
        kept.cleanup(job)


def before_jobs(jobs):
    AUDITED.has_run = True
    planned = {job: AUDITED.jobs[job] for job in jobs if job in AUDITED.jobs}
    outputs = [path for job in planned.values() for path in job.outputs]
    AUDITED.kept += set_aside(outputs)
    for job, own in planned.items():
        if is_users(own.step) and own.outputs:
            # Within a group, one job's input is another's output, and does not exist yet.
            AUDITED.read[job] = {path: checksum(path) for path in own.inputs if path not in outputs}


def vouch_for(job):
    """Write the receipts of a user's job. The study's jobs write their own."""
    if (read := AUDITED.read.pop(job, None)) is not None:
        own = AUDITED.jobs[job]
        inputs = [[path, read.get(path) or checksum(path)] for path in own.inputs]
        for path in (*own.outputs, *own.logs):
            write_receipt(path, {"step": own.step, "inputs": inputs})


def of_records():
    """Return the warnings about the records: the study's own in full, and its points' by code."""
    summary, found = RESULTS.get("checks", "results/design.json"), []
    if summary in files_in_use() and Path(summary).exists():
        found = json.loads(Path(summary).read_bytes())["warnings"]
    messages = [in_keys(one["message"], KEYS) for one in found]
    if (table := RESULTS.get("table")) in files_in_use() and Path(table).exists():
        with open(table, encoding="utf-8", newline="") as file:
            codes = {code for row in csv.DictReader(file) for code in row["warnings"].split()}
        if others := ", ".join(sorted(codes - {one["code"] for one in found})):
            messages.append(f"Points of the sweep have warnings ({others}). {table} says which.")
    return messages


def config_texts():
    return [Path(path).read_bytes() for path in workflow.configfiles]


CONFIG_AT_START = config_texts()


def execute_and_record(execute, *arguments, **options):
    if not workflow.is_main_process:
        return execute(*arguments, **options)
    try:
        outcome = execute(*arguments, **options)
    except BaseException:
        if AUDITED.has_run:
            show_warnings(folder_hazards(), file_hazards(USER_FILES, files_in_use()), AUDITED.kept)
        raise
    # DVC reads the config after the run, and would record these results under the new values.
    if config_texts() != CONFIG_AT_START:
        sys.exit("The config changed while the study ran. Run it again.")
    if is_real_run():
        remove_jobs()
        if is_default_run():
            tidy_and_archive()
    if INVENTORY in os.environ:
        take_inventory()
    elif is_real_run() or not AUDITED.faults:
        # At the end, where they are not lost among the jobs' lines.
        used = files_in_use()
        show_warnings(
            folder_hazards() if AUDITED.has_run else [],
            file_hazards(USER_FILES, used),
            unarchived(used) if is_default_run() else [],
            style_faults(),
            AUDITED.kept,
            of_records(),
        )
    return outcome


def tidy_and_archive():
    """Show DVC what the jobs declare and earlier runs made, but for a user's spare results."""
    used = files_in_use()
    if used >= set(STUDY_TARGETS):
        for path in remove_leftovers(used):
            logger.info(f"Removed {path}, which the study no longer makes.")
    earlier = [p for p in receipted() if p in used or not is_users(read_receipt(p).get("step"))]
    show_only([*earlier, *(path for job in AUDITED.jobs.values() for path in job.outputs)])


def take_inventory():
    """Tell `commtopo deposit` what the study is made of, and what in it is out of date."""
    jobs, found = AUDITED.jobs.values(), AUDITED.faults
    made = {path for job in jobs for path in job.outputs}
    # Snakemake takes a result as given if its rule lacks an input.
    for path in (files_in_use() - made).intersection(receipted()):
        if maker_of(path) and not any(path in job.logs for job in jobs):
            found[path] = "made from an input that is now missing"
    due = [portable(path) for job in workflow.dag.needrun_jobs() for path in job.output]
    ancient = [str(path) for job in AUDITED.jobs for path in job.input if path.is_ancient]
    snakefiles = [name for name in workflow.linemaps if not is_the_studys(name)]
    write_inventory(
        jobs,
        found or dict.fromkeys(due, "missing or out of date"),
        [*map(str, workflow.configfiles), *snakefiles, *USER_FILES, *ancient],
    )
