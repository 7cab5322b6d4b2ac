"""What users of DiVinE, LTSmin, Spin, CMurphi and Rumur type, and what does that job here."""

from __future__ import annotations

import re
from collections.abc import Sequence

_COMMANDS = {
    "iocheck run": "verify check compile owcty map ndfs nested-dfs reachability verify-ltl dve2lts-mc dve2lts-seq pan",
    "iocheck explore": "metrics gen-explicit generate reach dve2lts-dist dve2lts-sym",
    "iocheck run MODEL --ltl-file FILE": "combine",
    "iocheck replay": "trail ltsmin-printtrace",
    "iocheck simulate": "sim simulator step",
    "iocheck draw": "dot graph visualize visualise",
    "iocheck --help": "help",
    "iocheck --version": "version",
}
_FLAGS = {
    "--workers N": "--threads --procs --cores -DNCORE -DBFS_PAR -bfspar --jobs --worker -w -j",
    "--memory SIZE": "--max-memory --mem --size --state-size -s --initial-table -DMEMLIM --set-capacity",
    "--property N|NAME": "-p -N",
    "--ltl FORMULA": "--formula --ltl-formula",
    "--ltl FORMULA, or for Spin's 'pan -f', --fair": "-f",
    "--ltl FORMULA, or for a claim of the model, --property NAME": "-ltl",
    "--ltl-file FILE": "-F",
    "--invariant EXPR": "--inv -i",
    "--deadlock": "-d --deadlocks --find-deadlocks",
    "--no-deadlock": "--ignore-deadlocks -E -ndl --deadlock-detection",
    "--safety": "-DSAFETY -safety -DNOCLAIM -noclaim",
    "--non-progress": "-l -np -DNP",
    "-D LOOP_LIMIT=N": "-loop",
    "--coverage": "-pr",
    "--shortest": "-DREACH",
    "--plain": "-DNOREDUCE -noreduce -o1 -o2 -o3 -nosym --symmetry-reduction",
    "'iocheck explore' to go on past violations": "-A -c -e -finderrors -errorsmax --max-errors",
    "'iocheck simulate'": "-u -n",
    "'iocheck replay MODEL TRACE'": "-replay -k -g",
    "--trace FILE": "--trail -t --trc -tv -td -tf --counterexample-trace",
    "--json, or --report-file FILE": "--report -r --output-format",
    "--max-time SECONDS": "--timeout --time",
    "--algorithm owcty": "--owcty",
    "--algorithm map": "--map",
    "--algorithm bledge": "--bledge",
    "--algorithm negc": "--negc --negative-cycle",
    "--algorithm ddfs": "--ndfs --nested-dfs",
    "--por": "--reduce --reduction",
    "--fair": "--fairness --weak-fairness",
    "--algorithm NAME": "--strategy",
    "--progress lines": "--statistics --verbose -v",
    "--progress off": "--quiet -q",
    "--scratch DIR": "--tmpdir",
    "-D NAME=VALUE": "--define --definition",
}
_NEEDLESS = {
    "'run' always looks for accepting cycles": "-a --accepting",
    "'run' always checks assertions": "--assert --assertions --reachability",
    "states are always stored exactly and compressed": "--compression --tree --state --shared "
    "-DCOLLAPSE -DBITSTATE -DMA -DHC -DHC4 -collapse -bitstate -hc -biterate -b --pack-state",
    "a state may have any size, and fairness any number of processes": "-DVECTORSZ -DNFAIR",
    "the search is breadth-first, with no limit on its depth": "-m -bfs -DBFS --max -vbfs -vdfs --bound",
    "a deadlock always stutters, as in Spin": "--ltl-semantics",
    "'run' searches at once": "-run -search --output",
    "Murphi's symmetry is always exact": "-sym -sym1 -sym2 -sym3 -sym4 -permlimit",
}
_ASSIGNMENT = re.compile(r"[A-Za-z_][A-Za-z_0-9]*=")


def _entry(table: dict[str, str], word: str) -> str | None:
    return next((answer for answer, words in table.items() if word in words.split()), None)


def command_pointer(word: str) -> str | None:
    answer = _entry(_COMMANDS, word)
    return answer and f"use '{answer}'"


def flag_pointer(word: str) -> str | None:
    # Spin and DiVinE join a number to a short flag, as in -m10000.
    flag = re.sub(r"^(-[A-Za-np-z])[0-9]+$", r"\1", word.partition("=")[0])
    if answer := _entry(_FLAGS, flag):
        return f"use {answer}"
    if answer := _entry(_NEEDLESS, flag):
        return f"it is not needed: {answer}"
    return f"to set a parameter, write -D {word}" if _ASSIGNMENT.match(word) else None


def first_habit(words: Sequence[str]) -> str | None:
    """A message on the first of these unknown arguments that has a pointer."""
    pointers = ((word, flag_pointer(word)) for word in words)
    return next((f"unknown argument {word!r}; {pointer}" for word, pointer in pointers if pointer), None)
