"""No line of a property file is lost."""

import pytest

import iocheck

COUNTER = (
    "byte n; process P { state s; init s; trans s -> s { guard n < 4; effect n = n + 1; }; } system async;"
)


@pytest.mark.parametrize(
    ("text", "verdicts"),
    [
        ("#property G n < 9\n   && G n < 2\n#property G n < 9", ["violated", "holds"]),
        ("#property G n < 9 &&\nG n < 2", ["violated"]),
        ("#property G (n < 9\n&& n < 2)", ["violated"]),
        ("#property G n < 9 \\\n && G n < 2", ["violated"]),
        ("#define ok n < 9\n  and n < 2\n#property G ok", ["violated"]),
        ("#property G n < 9\n#Property G n < 2", ["holds", "violated"]),
        ("#DEFINE ok n < 2\n#property G ok", ["violated"]),
    ],
)
def test_what_goes_on_in_the_next_line_or_has_a_capital_counts(write, text, verdicts):
    problems = iocheck.load_all(write(COUNTER), ltl_file=write(text, "p.ltl"))
    assert [report.verdict for report in iocheck.check_all(problems)] == verdicts


@pytest.mark.parametrize("word", ["propery", "proprety", "defin"])
def test_a_misspelt_directive_is_refused(cli, write, word):
    code, _, err = cli(
        "run", write(COUNTER), "--ltl-file", write(f"#property G n < 9\n#{word} G n < 2", "p.ltl")
    )
    assert (code, "p.ltl:2:" in err, word in err) == (2, True, True)
