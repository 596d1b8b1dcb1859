"""This script stands between Snakemake's Slurm plugin and Slurm: FOLDER COMMAND [ARGUMENT ...]

The plugin waits for ever for a job that `squeue` does not list, which happens in a hidden
partition and once Slurm has forgotten a job (MinJobAge). It also counts a refused submission as a
failed attempt, and makes the next at once. So `sbatch` here waits until Slurm takes the job, and
has the job leave its exit code in FOLDER, from which `squeue` and `sacct` fill in what is missing.

It starts for every submission and poll, so it imports only the standard library.
"""

import os
import re
import shlex
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

FIRST_PAUSE_S = 2.0  # between tries to submit
LONGEST_PAUSE_S = 30.0
PATIENCE_S = 45.0  # how long to retry a refusal that is not for a full queue
LATENCY_S = 30.0  # for an exit code written on a node to show here
REPORTED_S = 900.0  # how long a forgotten job is listed; the plugin polls at least every 180 s
REFUSAL = "refusal"  # the file that holds what Slurm said, for as long as it refuses
REFUSED = "refused"  # the file that holds what Slurm said of a job that we gave up
# Slurm's words for any policy mention a "job submit limit", so only these mean a full queue.
SUBMIT_LIMIT = re.compile("MaxSubmit|GrpSubmit", re.IGNORECASE)
LASTING = re.compile("invalid|policy", re.IGNORECASE)  # refusals that no waiting will mend


def sbatch(folder: Path, arguments: list[str]) -> int:
    """Submit a job that will leave its exit code in the folder, and return sbatch's own."""
    script = sys.stdin.read() if "/dev/stdin" in arguments else ""
    record = f'echo $code >{shlex.quote(str(folder))}/"$SLURM_JOB_ID.exit"'
    ending = f"\ncode=$?\n{record}\nexit $code\n"
    script += ending
    arguments = [word + ending if word.startswith("--wrap=") else word for word in arguments]

    pause_s = FIRST_PAUSE_S
    while True:
        done = _slurm(folder, "sbatch", arguments, script)
        if done.returncode == 0:
            break
        if not _is_worth_retrying(folder, done.stderr, _cluster(arguments)):
            (folder / REFUSED).write_text(done.stderr)
            return _pass_on(done)
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    (folder / REFUSAL).unlink(missing_ok=True)
    job = re.search(r"(?m)^(\d+);?(\S*)", done.stdout)  # NUMBER, or NUMBER;CLUSTER
    if job:
        number, cluster = job.groups()
        (folder / f"{number}.submitted").write_text(cluster or _cluster(arguments))
    return _pass_on(done)


def _is_worth_retrying(folder: Path, said: str, cluster: str) -> bool:
    """Note what Slurm said in refusing a job, and return whether it may yet take the job."""
    refusal = folder / REFUSAL  # its age is how long Slurm has been refusing
    if not refusal.exists():
        refusal.write_text(said)
    is_full = SUBMIT_LIMIT.search(said)
    if is_full and _has_jobs(folder, cluster):
        refusal.write_text(said)  # a place will come free, so patience starts anew
        return True
    if LASTING.search(said) and not is_full:
        return False
    return _age_s(refusal) <= PATIENCE_S


def states(folder: Path, run: str) -> int:
    """Print NUMBER|STATE for the jobs of this run, and return 0 if any cluster has answered."""
    jobs_by_cluster: dict[str, list[str]] = {}
    for path in folder.glob("*.submitted"):
        jobs_by_cluster.setdefault(path.read_text(), []).append(path.stem)
    exit_codes = []
    for cluster in sorted(jobs_by_cluster) or [""]:
        done = _squeue(folder, cluster, "--states=all", "--format=%i|%T", "--name", run)
        exit_codes.append(_pass_on(done))
        if done.returncode == 0:
            _print_unlisted(folder, cluster, jobs_by_cluster.get(cluster, []), done.stdout)
    return min(exit_codes)


def _print_unlisted(folder: Path, cluster: str, numbers: list[str], listing: str) -> None:
    """Print NUMBER|STATE for those of a cluster's jobs that squeue's listing leaves out."""
    listed = {line.split("|")[0].strip() for line in listing.splitlines()}
    for number in numbers:
        seen = folder / f"{number}.seen"
        exit_code = folder / f"{number}.exit"
        if number in listed:
            seen.touch()
        elif cluster and not seen.exists() and not exit_code.exists():
            print(f"{number}|PENDING")  # that cluster's queue may be hidden from this one
        else:
            print(f"{number}|{_state_of_forgotten(folder, number)}")


def _state_of_forgotten(folder: Path, number: str) -> str:
    """Return the state of a job that Slurm no longer lists, from the exit code that it left."""
    missed = folder / f"{number}.missed"  # its age is how long the job has not been listed
    if not missed.exists():
        missed.touch()
    try:
        exit_code = int((folder / f"{number}.exit").read_text())
        state = "FAILED" if exit_code else "COMPLETED"
    except (OSError, ValueError):  # it was killed or cancelled, unless the file is only late
        state = "FAILED" if _age_s(missed) > LATENCY_S else "COMPLETING"
    if _age_s(missed) > REPORTED_S:
        for path in folder.glob(f"{number}.*"):
            path.unlink()
    return state


def _cluster(arguments: list[str]) -> str:
    """Return the other cluster that a submission names with -M or --clusters, or ""."""
    # No argument can hold a NUL, so that marks where each begins.
    named = re.search(r"(?:^|\0)(?:-M\0?|--clusters?[=\0])([^\0]+)", "\0".join(arguments))
    return named[1] if named else os.environ.get("SBATCH_CLUSTERS", "")


def _has_jobs(folder: Path, cluster: str) -> bool:
    """Return whether the user has any job in a cluster's queue."""
    done = _squeue(folder, cluster, "--format=%i", f"--user={os.getuid()}")
    return bool(done.stdout.strip())


def _squeue(folder: Path, cluster: str, *options: str) -> subprocess.CompletedProcess[str]:
    """Run squeue on all partitions of a cluster, and leave only the jobs' lines in its output."""
    there = [f"--clusters={cluster}"] if cluster else []
    done = _slurm(folder, "squeue", ["--all", "--noheader", *there, *options])
    done.stdout = re.sub(r"(?m)^CLUSTER: .*\n?", "", done.stdout)
    return done


def _age_s(path: Path) -> float:
    """Return the time since a file was last written, or 0 if it is missing."""
    with suppress(OSError):
        return time.time() - path.stat().st_mtime
    return 0.0


def _slurm(
    folder: Path, command: str, arguments: list[str], text: str = ""
) -> subprocess.CompletedProcess[str]:
    """Run Slurm's own command, without the user's filters on what `squeue` lists."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")
    }
    without_wrappers = [path for path in os.get_exec_path() if path != str(folder)]
    environment["PATH"] = os.pathsep.join(without_wrappers)
    return subprocess.run(
        [command, *arguments], input=text, env=environment, capture_output=True, text=True
    )


def _pass_on(done: subprocess.CompletedProcess[str]) -> int:
    """Print what a command printed, and return its exit code."""
    print(done.stdout, end="")
    print(done.stderr, end="", file=sys.stderr)
    return done.returncode


def main(folder: Path, command: str, arguments: list[str]) -> int:
    """Answer the plugin's submissions and polls, and leave any other call to Slurm."""
    if command == "sbatch" and "--parsable" in arguments:
        return sbatch(folder, arguments)
    if "--name" in arguments:
        run = arguments[arguments.index("--name") + 1]
        return states(folder, run)
    return _pass_on(_slurm(folder, command, arguments))


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        sys.exit(main(Path(sys.argv[1]), sys.argv[2], sys.argv[3:]))
    sys.exit(130)
