"""Each subcommand's place and help, so that listing them imports none."""

COMMANDS = {
    "run:demo": "Simulate confounded data, run the flow, and compare the errors with the truth.",
    "run:run": (
        "Fit the responses on the covariates, adjusting for hidden confounders.\n\n"
        "One table, with a row for each sample:\n"
        "  ghive run patients.csv --responses 'has_*' --covariates age,sex --out r.csv\n"
        "A count matrix and a sample sheet:\n"
        "  ghive run counts.tsv --samples design.csv --covariates treated --size-factors\n"
        "Several samples from each donor, and a batch:\n"
        "  ghive run cells.h5ad --covariates disease --nuisance batch --cluster donor\n\n"
        "Lists are comma-separated, and globs work. `ghive inspect` suggests a command."
    ),
    "repeat:repeat": (
        "Repeat a stored run, with any flag changed, or print its command or config.\n\n"
        "Files that the run wrote are not replaced, unless you name them again."
    ),
    "inspect:inspect": (
        "Show what would be read, dropped and chosen, and suggest a command. Nothing is fitted "
        "or stored."
    ),
    "results:results": (
        "Tabulate any contrast for all responses, with shrunk effects and sensitivity.\n\n"
        "It also tests gene sets, explains the factors and writes the corrected matrix. "
        "Nothing is fitted again."
    ),
    "apply:apply": "Give new samples the hidden factors of a stored run, and correct them.",
    "audit:runs": "List the runs in the store, newest first.",
    "audit:show": "Show a run's settings, findings and cost, or one stage's lineage and variables.",
    "audit:status": "Say what `ghive run` would reuse or compute with these settings, and why.",
    "audit:diff": "Compare two runs: settings, data, stages and conclusions.",
    "audit:verify": (
        "Check stored files and outputs against their hashes, or find the run that wrote a file."
        "\n\nThe exit status is 1 if any is damaged or edited."
    ),
    "audit:gc": "List what no kept or running run needs. Nothing is deleted without --delete.",
    "audit:contrast": "Estimate a weighted sum of a stored run's effects, with no refit.",
    "audit:report": "Print the path of a run's HTML report, or copy the report.",
    "pack:pack": "Write a run as one file, an RO-Crate, for a referee or an archive.",
    "pack:unpack": "Bring such a file into the store. Nothing in it is run.",
    "serve:serve": (
        "Run an analysis on a schedule, as a Prefect deployment, until stopped.\n\n"
        "Each run reads the config and the data again, and computes only what has changed."
    ),
    "study:study": (
        "Redo the paper's simulations, or find the bias, coverage and power to expect of a run."
    ),
}
