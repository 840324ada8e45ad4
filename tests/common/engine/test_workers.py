import multiprocessing

from brainbundles.engine.workers import DIED


def test_jobs_give_the_same_files_and_outlive_a_scan_that_kills_its_process(
    toy, make_scan, command, contents, tmp_path
):
    scans = [make_scan(f"{core}.nii", core) for core in (3, 4)]
    command("run", toy, *scans, "-o", tmp_path / "one")
    status, _, errors = command("run", toy, *scans, fatal := make_scan("fatal.nii"), "-o", tmp_path / "two", "-j", 2)
    assert (status, errors) == (1, [f"error: {fatal}: {DIED}"])
    rows = ("desc-", ".brainbundles")  # where the failed scan is listed
    one, two = ({n: c for n, c in contents(tmp_path / f).items() if not n.startswith(rows)} for f in ("one", "two"))
    assert one == two
    assert not multiprocessing.active_children()


def test_a_config_that_cannot_be_pickled_is_refused(toy, make_scan, command, tmp_path):
    (overlay := tmp_path / "own.json").write_text('{"inferer": "$lambda image, network: network(image)"}')
    scans = [make_scan("a.nii"), make_scan("b.nii")]
    status, _, errors = command("run", toy, *scans, "-o", tmp_path / "out", "--overlay", overlay, "-j", 2)
    assert status == 2
    assert "run it as one job" in errors[0]
