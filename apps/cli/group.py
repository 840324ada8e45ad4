"""The group level of `brainbundles bids`."""

import sys
from collections.abc import Sequence

from brainbundles.bundle.failures import one_line
from brainbundles.engine.evaluator import CohortEvaluator
from brainbundles.engine.pipeline import Outcome, ScanJob, failure
from brainbundles.errors import InputError, UsageError
from brainbundles.io.inputs import PassedOver, ScanInput
from brainbundles.io.results.register import Register, result_name
from brainbundles.io.results.stored import StoredResult
from brainbundles.io.results.writer import RECORD

_NO_RESULT = "has no result; the participant level makes it, or says why it cannot"


def summarise(evaluator: CohortEvaluator, participant_label: Sequence[str]) -> None:
    """Check each result against its scan, and rebuild the table and the index. Exits with 1 if a row has failed."""
    writer = evaluator.writer
    writer.overwrite = False
    if not any(writer.output_dir.rglob(f"*_desc-{writer.desc}_{RECORD}")):
        raise UsageError(f"{writer.output_dir} holds no result of {writer.name}; run the participant level first")
    scans, passed = evaluator.find(participant_label)
    failed = {name for name, entry in Register(writer).entries.items() if entry.get("status") == "failed"}
    outcomes: list[Outcome] = []
    for scan in scans:
        if writer.path(scan, RECORD).exists():
            outcomes += filter(None, [_check(evaluator.job, scan)])
        elif result_name(scan) not in failed:
            passed.append(PassedOver(scan.path, result_name(scan), _NO_RESULT))
    for each in passed:
        print(one_line(f"warning: {each.name}: {each.reason}"), file=sys.stderr)
    summary = evaluator.conclude(outcomes, passed, (), least=1)
    failures = {result_name(each.scan): each.reasons[0] for each in outcomes if each.status == "failed"}
    for name, reason in (failures := summary.failures if summary else failures).items():
        print(one_line(f"error: {name}: {reason}"), file=sys.stderr)
    if failures:
        raise SystemExit(1)


def _check(job: ScanJob, scan: ScanInput) -> Outcome | None:
    """Corrections and new ages are measured. None for a result that was made with other settings, which stays."""
    try:
        stored = StoredResult(job.writer, scan, job.writer.search.checksum(scan)).checked()
    except (InputError, OSError) as error:
        return failure(scan, error)
    if not stored.record:
        return Outcome(scan, "failed", ("its record is damaged; the participant level makes it again",))
    settings = job.writer.measuring_settings
    is_alike = settings == {key: stored.record.get("measuring", {}).get(key) for key in settings}
    return job(scan) if is_alike and stored.is_current() and stored.is_whole() else None
