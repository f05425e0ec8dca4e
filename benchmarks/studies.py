"""How `aps run fig1` grows with trials and with workers. Whole commands, always from scratch."""

from tempfile import TemporaryDirectory

from benchmarks.common import heading, row, run_command


def run(trials, jobs):
    with TemporaryDirectory() as out:
        options = ["--set", f"trials={trials}", "--jobs", jobs, "--out", out]
        return run_command("run", "fig1", "--fresh", *options)


if __name__ == "__main__":
    heading("`aps run fig1`", "time", "largest process", "against the row above")
    few, memory = run(200, 1)
    row("200 trials, one worker", f"{few:.1f} s", f"{memory:.0f} MB", "")
    many, memory = run(2000, 1)
    row(
        "2,000 trials, one worker",
        f"{many:.1f} s",
        f"{memory:.0f} MB",
        f"{many / few:.1f}× the time",
    )
    shared, memory = run(2000, 2)
    speed = f"{many / shared:.2f}× the speed"
    row("2,000 trials, two workers", f"{shared:.1f} s", f"{memory:.0f} MB", speed)
    most, memory = run(20_000, 2)
    row(
        "20,000 trials, two workers",
        f"{most:.0f} s",
        f"{memory:.0f} MB",
        f"{most / shared:.1f}× the time",
    )
