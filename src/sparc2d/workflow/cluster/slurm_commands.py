"""Stands between Snakemake's Slurm plugin and Slurm: FOLDER COMMAND [ARGUMENT ...]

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

FIRST_PAUSE_S, LONGEST_PAUSE_S = 2.0, 30.0  # between tries to submit
PATIENCE_S = 45.0  # how long to retry a refusal that is not for a full queue
LATENCY_S = 30.0  # for an exit code written on a node to show here
REPORTED_S = 900.0  # how long a forgotten job is listed; the plugin polls at least every 180 s
REFUSAL = "refusal"  # the file that holds what Slurm said, for as long as it refuses
REFUSED = "refused"  # the file that holds what Slurm said of a job that we gave up
# Slurm's words for any policy mention a "job submit limit", so only these mean a full queue.
SUBMIT_LIMIT = re.compile("MaxSubmit|GrpSubmit", re.IGNORECASE)
LASTING = re.compile("invalid|policy", re.IGNORECASE)


def sbatch(folder: Path, arguments: list[str]) -> int:
    script = sys.stdin.read() if "/dev/stdin" in arguments else ""
    record = f'echo $code >{shlex.quote(str(folder))}/"$SLURM_JOB_ID.exit"'
    ending = f"\ncode=$?\n{record}\nexit $code\n"
    script += ending
    arguments = [word + ending if word.startswith("--wrap=") else word for word in arguments]

    pause_s, refusal = FIRST_PAUSE_S, folder / REFUSAL
    while (done := _slurm(folder, "sbatch", arguments, script)).returncode:
        if not refusal.exists():
            refusal.write_text(done.stderr)
        full = SUBMIT_LIMIT.search(done.stderr)
        if full and _has_jobs(folder, _cluster(arguments)):
            refusal.write_text(done.stderr)  # a place will come free, so patience starts anew
        elif (LASTING.search(done.stderr) and not full) or _age_s(refusal) > PATIENCE_S:
            (folder / REFUSED).write_text(done.stderr)
            return _pass_on(done)
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, LONGEST_PAUSE_S)
    refusal.unlink(missing_ok=True)
    if job := re.search(r"(?m)^(\d+);?(\S*)", done.stdout):
        (folder / f"{job[1]}.submitted").write_text(job[2] or _cluster(arguments))
    return _pass_on(done)


def states(folder: Path, run: str) -> int:
    """Prints NUMBER|STATE for the jobs of this run, from the clusters that have them."""
    submitted = {path.stem: path.read_text() for path in folder.glob("*.submitted")}
    failed = []
    for cluster in sorted(set(submitted.values())) or [""]:
        done = _squeue(folder, cluster, "--states=all", "--format=%i|%T", "--name", run)
        failed.append(_pass_on(done))
        listed = {line.split("|")[0].strip() for line in done.stdout.splitlines()}
        for number in (n for n in submitted if submitted[n] == cluster and not done.returncode):
            seen = folder / f"{number}.seen"
            if number in listed:
                seen.touch()
            elif cluster and not seen.exists() and not (folder / f"{number}.exit").exists():
                print(f"{number}|PENDING")  # that cluster's queue may be hidden from this one
            else:
                print(f"{number}|{_forgotten(folder, number)}")
    return min(failed)


def _forgotten(folder: Path, number: str) -> str:
    missed, code = folder / f"{number}.missed", folder / f"{number}.exit"
    if not missed.exists():
        missed.touch()
    state = "FAILED" if _age_s(missed) > LATENCY_S else "COMPLETING"  # killed, or cancelled
    with suppress(OSError, ValueError):
        state = "FAILED" if int(code.read_text()) else "COMPLETED"
    if _age_s(missed) > REPORTED_S:
        for path in folder.glob(f"{number}.*"):
            path.unlink()
    return state


def _cluster(arguments: list[str]) -> str:
    """The other cluster that a submission names, if it does."""
    named = re.search(r"(?:^|\0)(?:-M\0?|--clusters?[=\0])([^\0]+)", "\0".join(arguments))
    return named[1] if named else os.environ.get("SBATCH_CLUSTERS", "")


def _has_jobs(folder: Path, cluster: str) -> bool:
    return bool(_squeue(folder, cluster, "--format=%i", f"--user={os.getuid()}").stdout.strip())


def _squeue(folder: Path, cluster: str, *options: str) -> subprocess.CompletedProcess[str]:
    there = [f"--clusters={cluster}"] if cluster else []
    done = _slurm(folder, "squeue", ["--all", "--noheader", *there, *options])
    done.stdout = re.sub(r"(?m)^CLUSTER: .*\n?", "", done.stdout)
    return done


def _age_s(path: Path) -> float:
    with suppress(OSError):
        return time.time() - path.stat().st_mtime
    return 0.0


def _slurm(
    folder: Path, command: str, arguments: list[str], text: str = ""
) -> subprocess.CompletedProcess[str]:
    """Slurm's own command, without the user's filters on what `squeue` lists."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    environment["PATH"] = os.pathsep.join(p for p in os.get_exec_path() if p != str(folder))
    return subprocess.run(
        [command, *arguments], input=text, env=environment, capture_output=True, text=True
    )


def _pass_on(done: subprocess.CompletedProcess[str]) -> int:
    print(done.stdout, end="")
    print(done.stderr, end="", file=sys.stderr)
    return done.returncode


def main(folder: Path, command: str, arguments: list[str]) -> int:
    if command == "sbatch" and "--parsable" in arguments:
        return sbatch(folder, arguments)
    if "--name" in arguments:
        return states(folder, arguments[arguments.index("--name") + 1])
    return _pass_on(_slurm(folder, command, arguments))


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        sys.exit(main(Path(sys.argv[1]), sys.argv[2], sys.argv[3:]))
    sys.exit(130)
