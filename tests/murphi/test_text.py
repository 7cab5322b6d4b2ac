"""Reading Murphi: both dialects, `-D`, errors and limits."""

import pytest

import iocheck

END = " startstate begin x := 0 end; rule begin x := 1 - x end"
MODEL = "const N: 1; var x: 0..N;" + END


@pytest.mark.parametrize(
    "text",
    [
        "var x: 0..1 type cover: enum {choose, union,} var real: cover"
        + END
        + " invariant isundefined(real)",
        "const A, B: 0x1; T: A = B; var x: (A - B)..(T ? 1 : 2)" + END + ' assert x < 2 "late name"',
        "var x: 0..1; procedure p(a, b: 0..1; var c: boolean;) begin endprocedure"
        + END
        + " invariant ∀ i: 0..1 do i ≤ 1 end",
        "VAR x: 0..1; /* a -- b */ -- /* c\n"
        + END
        + " invariant !(false && true | true) & (1 | 2 ^ 3) = 1 & (1 << 2 + 1) = 8",
    ],
)
def test_both_dialects_are_read(write, text):
    report = iocheck.check(iocheck.load(write(text, "m.m")))
    assert (report.verdict, report.states) == ("holds", 2)


def test_the_text_tells_the_language(write):
    assert (
        iocheck.check(iocheck.load(write("-- no proctype here\n" + MODEL, "model.txt"))).language == "murphi"
    )


def test_a_define_replaces_a_constant_before_its_names_are_resolved(write):
    model = write(
        "const K: 2; N: UNKNOWN; var x: 0..N; startstate begin x := 0 end; rule begin x := (x + 1) % N end",
        "m.m",
    )
    assert iocheck.explore(iocheck.load(model, defines={"N": "K + 3"})).states == 5
    with pytest.raises(iocheck.InputError, match="no such constant; did you mean 'N'"):
        iocheck.load(model, defines={"n": 3})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "var count: 0..1; startstate begin cuont := 0 end",
            "1:35: error: 'cuont' is not declared; did you mean 'count'",
        ),
        (
            "var r: record left: 0..1 end; startstate begin r.lft := 0 end",
            "no field 'lft'; did you mean 'left'",
        ),
        ("var x: 0..1; startstate begin x := true end", "expected a number, found boolean"),
        ("type E: enum {A, B}; var x: E; invariant x < B", "expected a number, found E"),
        ("type P: scalarset(2); var x: P; startstate begin x := 0 end", "expected P, found a number"),
        ("var x: real(4, 99)", "real numbers are not supported"),
        ("const X: 1.5", "real numbers are not supported"),
        ("var x: 0..1; procedure p(n: 0..1); begin n := 0 end", "a parameter without 'var'"),
        ("var x: 0..1; procedure p(var n: 0..1); begin end; rule begin p(0) end", "it needs a variable"),
        ("var x: 0..1; procedure p(); begin end; rule begin p(0) end", "takes 0 arguments, not 1"),
        ("var x: 0..1; x: boolean", "'x' is already declared"),
        ("var x: 1..0", "the range 1..0 is empty"),
        ("var x: 0..1; y: 0..x", "expected a constant"),
        ("var x: 0..1; invariant true -> true -> true", "do not group"),
        ("var x: 0..1; rule begin if true then x := 0 endfor end", "expected 'end' for the 'if' of line 1"),
        ("var x: 0..1; rule begin x := 0 x := 1 end", "expected ';'"),
        ("var x: 0..1; rule begin x = 0 end", "expected ':='"),
        ("var x: 0..1; invariatn x = 0", "did you mean 'invariant'"),
        ("var x: 0..1; /* open", "never closed"),
        ("var x: 0..1; rule begin x := 0 end", "has no start state"),
        ("var m: multiset [2] of boolean; invariant m[0]", "a multiset's index"),
        ("var x: array [0..300] of array [0..300] of boolean", "the limit is 65,536"),
        ("var x: 0..1; ruleset i: 0..9999; j: 0..9999 do rule begin end end", "4,000,000 instances"),
        ("var x: 0..1; invariant " + "(" * 5000 + "true", "nesting is deeper"),
        ("var x: 0..1; invariant " + "!" * 5000 + "true", "nesting is deeper"),
        ("var x: 0..1; rule begin " + "if true then " * 5000, "nesting is deeper"),
        (
            "type T0: boolean;" + "".join(f"T{n + 1}: record f: T{n} end;" for n in range(500)),
            "nested more deeply",
        ),
        ("var x: 0..99999999999", "greater than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_an_error_names_its_cause(write, text, message):
    with pytest.raises(iocheck.InputError) as error:
        iocheck.load(write(text, "m.m"))
    assert message in str(error.value)


@pytest.mark.parametrize(
    "tail",
    [
        "invariant " + "a[" * 47 + "x" + "]" * 47 + " = 0 & x = 0",
        "invariant " + "!" * 96 + "x = 0",
        "rule begin " + "for i: 0..0 do " * 62 + "assert x = 0" + " end" * 62 + " end",
        "rule begin if x = 2 then " + "elsif x = 2 then " * 2000 + "else assert x = 0 end end",
        "invariant x" + " + x" * 3000 + " = 0",
    ],
    ids=["indices", "negations", "loops", "branches", "sum"],
)
def test_what_the_limits_allow_is_compiled_and_replayed(write, tail):
    text = "var x: 0..1; a: array [0..1] of 0..1; startstate begin x := 0; clear a end; rule begin x := 1 - x end; "
    assert iocheck.check(iocheck.load(write(text + tail, "m.m"))).verdict == "violated"


def test_the_flags_of_the_other_tools_get_a_pointer(write, cli):
    for flag, pointer in (
        ("-ndl", "--no-deadlock"),
        ("--symmetry-reduction", "--plain"),
        ("-loop", "LOOP_LIMIT"),
    ):
        code, _, err = cli("run", write(MODEL, "m.m"), flag)
        assert code == 2 and pointer in err
