"""What Snakemake does not check by itself.

It trusts any output that is newer than its inputs, even a truncated one or one that it has no record
of. It keeps outputs that the config no longer asks for, and its lock outlives a killed run.
"""

from types import SimpleNamespace

from commtopo.core.options import in_keys
from commtopo.study.runner.audit import (
    PlannedJob,
    claim_folder,
    remove_leftovers,
    set_aside,
    untrusted_outputs,
)
from commtopo.study.runner.hazards import file_hazards


def audited(*targets):
    """Return an input function that asks for the targets and for every file behind them."""

    def outputs(wildcards):
        jobs = plan([str(path) for paths in targets for path in paths])
        if workflow.executor_plugin is not None and not workflow.dryrun:
            or_exit(claim_folder)
            for path in remove_leftovers(jobs):
                logger.info(f"Removed {path}, which the study no longer makes.")
        wanted, untrusted = [path for job in jobs for path in job.outputs], untrusted_outputs(jobs)
        workflow.dag.forcefiles.update(untrusted)
        # With nothing to do, Snakemake calls neither `onstart` nor `onsuccess`.
        if not untrusted and all(map(os.path.exists, wanted)):
            show_warnings(file_hazards(USER_FILES), of_design())
        return wanted

    return outputs


def plan(pending):
    """Return the jobs behind these files. Snakemake's own DAG does not exist yet."""
    jobs, seen = [], set()
    while pending:
        path = pending.pop()
        maker = next((rule for rule in workflow.rules if rule.is_producer(path)), None)
        if maker is None or path in seen:
            continue
        wildcards = maker.get_wildcards(path)
        inputs = list(map(str, maker.expand_input(wildcards)[0]))
        outputs = list(map(str, maker.expand_output(wildcards)[0]))
        description = json.loads(maker.params.step(SimpleNamespace(**wildcards)))
        jobs.append(PlannedJob(description, inputs, outputs))
        seen.update(outputs)
        pending += inputs
    return jobs


def of_design():
    summary = Path("results/design.json")
    if SIMULATED or not summary.exists():
        return []
    return [in_keys(one["message"], KEYS) for one in json.loads(summary.read_bytes())["warnings"]]


def config_texts():
    return [Path(path).read_bytes() for path in workflow.configfiles]


CONFIG_AT_START, KEPT = config_texts(), []


onstart:
    # A run that names its own targets skips `audited`.
    or_exit(claim_folder)
    replaced = [str(path) for job in workflow.dag.needrun_jobs() for path in job.output]
    KEPT.extend(set_aside(replaced))


onerror:
    show_warnings(folder_hazards(), file_hazards(USER_FILES), KEPT)


onsuccess:
    # DVC reads the config after the run, and would record these results under the new values.
    if config_texts() != CONFIG_AT_START:
        sys.exit("The config changed while the study ran. Run it again.")
    # At the end, where they are not lost among the jobs' lines.
    reported = any(job.rule.name == "write_report" for job in workflow.dag.jobs)
    show_warnings(folder_hazards(), file_hazards(USER_FILES), KEPT, of_design() if reported else [])
