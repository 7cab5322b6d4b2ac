"""The preprocessor, and what bad Promela is told."""

import random
import shutil
import subprocess

import pytest

import iocheck
from iocheck.languages.promela.preprocessor import Preprocessor
from iocheck.languages.promela.words import scan
from iocheck.text.source import Source
from tests.support import MODELS

TEXTS = [
    "#define f(a) a*g\n#define g(a) f(a)\nf(2)(9)",
    "#define x 3\n#define f(a) f(x * (a))\n#undef x\n#define x 2\n#define g f\n#define z z[0]\n#define t(a) a\n"
    "f(y+1) + f(f(z)) % t(t(g)(0) + t)(1);",
    "#define cat(a, b) a ## b\n#define N 2\n#define both(a, b) cat(a, b)\ncat(x, N) both(x, N) cat(, y) cat(y,) cat(1, 2)",
    '#define s(a) #a\n#define all(...) printf(__VA_ARGS__)\ns(x  +  1) all("%d", (1, 2), 3) all()',
    "#define N 3\n#if N > 2 && !defined(M) || 1 / 0\na\n#elif 1\nb\n#else\nc\n#endif\n"
    "#if 0\ndon't #bad\n#if 1\nd\n#endif\n#elif (N ? 0x10 : 0) == 020\ne\n#endif",
    "#define long(a) a + \\\n  a /* two\nlines */ + 1\nlong(\nb\n) // a comment \\\nthat goes on\nc __LINE__",
    "#define none\n#define f() 1\n#define p (x)\nnone f () f p # define",
]


@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is missing")
@pytest.mark.parametrize("text", TEXTS)
def test_macros_expand_as_gcc_expands_them(text):
    theirs = subprocess.run(
        ["gcc", "-E", "-P", "-x", "c", "-"], input=text, capture_output=True, text=True, check=True
    )
    ours = Preprocessor({}, (), []).words_of(Source("m.pml", text))
    assert [word.text for word in ours] == [word.text for word in scan(Source("", theirs.stdout))]


def test_errors_and_traces_name_the_included_file(write, cli, tmp_path):
    (tmp_path / "lib").mkdir()
    write("#define CHECK(v) assert(v < LIMIT)\ninline step(v) {\n  v++\n  CHECK(v)\n}", "lib/step.h")
    model = write('#include "step.h"\nbyte n\nactive proctype P() { do :: step(n) od }', "m.pml")
    assert "-I DIR adds a folder" in cli("run", model)[2]
    code, out, _ = cli("run", model, "-I", tmp_path / "lib", "-DLIMIT=2", "--trace", tmp_path / "t.json")
    assert (code, "step.h:3: n++" in out, "step.h:4:3: violation" in out) == (1, True, True)
    assert cli("replay", model, tmp_path / "t.json")[0] == 0
    assert "step.h:4:3: error: 'LIMIT' is not declared" in cli("run", model, "-I", tmp_path / "lib")[2]


def test_a_changed_include_or_define_resumes_nothing(write):
    header, model = (
        write("#define N 3", "n.h"),
        write('#include "n.h"\ninit { byte x; select (x : M .. N) }', "m.pml"),
    )

    def run(low=0, **options):
        return iocheck.explore(iocheck.load(model, defines={"M": low}), iocheck.Options(**options))

    run(keep=True)
    assert (run(1, resume=True).resumed, run(resume=True, keep=True).resumed) == (False, True)
    header.write_text("#define N 4")
    assert not run(resume=True).resumed


def test_defines_that_do_nothing_are_warned_of(write, cli):
    model = write("#define N 2\n#ifdef FAST\n#endif\nactive [N] proctype P() { skip }", "m.pml")
    code, _, err = cli("run", model, "-DN=3", "-D", "FAST", "-DSAFETY")
    assert (code, "m.pml:1:9: warning: this overrides -D N" in err, "-D FAST" in err) == (0, True, False)
    assert "does not use -D SAFETY; use --safety" in err


@pytest.mark.parametrize(
    ("text", "place", "says"),
    [
        ("byte count; init { cuont++ }", "1:20", "did you mean 'count'?"),
        ("init { goto dnoe; done: skip }", "1:13", "did you mean 'done'?"),
        ("init { c_code { x++; } }", "1:8", "'c_code' is embedded C"),
        ("c_decl { int x; }\ninit { skip }", "1:1", "'c_decl' is embedded C"),
        ("init { skip }\ntrace { skip }", "2:1", "does not check 'trace' blocks"),
        ("init { if :: skip od }", "1:19", "expected '::' or 'fi'"),
        ("init { break }", "1:8", "in no loop"),
        ("init { byte x; x = 1 x = 2 }", "1:22", "expected ';' or '->'"),
        ("chan c = [1] of { bit }; init { c!1, 2 }", "1:38", "only 1 field"),
        ("proctype P(byte a) { skip } init { run P() }", "1:40", "takes 1 arguments"),
        ("inline f() { f() }\ninit { f() }", "1:14", "calls itself"),
        ("typedef T { bit on }; T t; init { t.of = 1 }", "1:37", "keyword"),
        ("typedef T { bit on }; T t, u; init { t = u }", "1:42", "is a record"),
        ("init { if :: else :: else fi }", "1:22", "already an 'else'"),
        ("init { goto L; d_step { skip; L: skip } }", "1:8", "jumps into a d_step"),
        ("init { skip; chan c = [1] of { bit } }", "1:19", "before the first statement"),
        ("byte a[2]; byte x = a[2]; init { skip }", "1:21", "in the initial state"),
        ("#if 1\ninit { skip }", "1:2", "no '#endif'"),
        ("#defnie N 2\ninit { skip }", "1:2", "did you mean 'define'?"),
        ("init { skip } /* open", "1:15", "never closed"),
        ("byte x; init { skip }\nnever { x = 1 }", "2:11", "changes variables"),
        ("init { skip }\nltl { [] init@L }", "2:10", "expected an expression"),
        ("active proctype P() { L: skip }\nltl { [] P@M }", "2:12", "has no label 'M'"),
    ],
)
def test_an_error_has_a_place_and_a_cause(write, text, place, says):
    with pytest.raises(iocheck.InputError) as caught:
        iocheck.load(write(text, "m.pml"))
    assert f"m.pml:{place}: error" in str(caught.value)
    assert says in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "#define a0 x x\n" + "".join(f"#define a{n + 1} a{n} a{n}\n" for n in range(40)) + "init { a40 }",
        "inline f0() { skip }\n"
        + "".join(f"inline f{n + 1}() {{ f{n}(); f{n}() }}\n" for n in range(30))
        + "init { f30() }",
        '#include "m.pml"',
        "init { " + "(" * 5000 + "1" + ")" * 5000 + " }",
        "init { " + "if :: " * 5000 + "skip" + " fi" * 5000 + " }",
        "#define f(a) a\ninit { " + "f(" * 1000 + "1" + ")" * 1000 + " }",
        "byte a[30000], b[30000], c[30000]; init { skip }",
    ],
    ids=["macros", "inlines", "includes", "parentheses", "choices", "arguments", "values"],
)
def test_past_a_limit_the_model_is_refused(write, monkeypatch, text):
    monkeypatch.setattr("iocheck.text.limits.TOKENS", 50_000)
    with pytest.raises(iocheck.InputError, match="limit"):
        iocheck.load(write(text, "m.pml"))


@pytest.mark.parametrize("seed", range(8))
def test_a_damaged_model_is_read_or_gets_an_error(write, seed):
    rng = random.Random(seed)
    text = (MODELS / ("lost_wakeup.pml", "two_phase_commit.pml")[seed % 2]).read_text()
    words, outcomes = list(scan(Source("", text)))[:-1], set()
    for _ in range(40):
        word = rng.choice(words)
        damaged = text[: word.offset] + rng.choice(["", rng.choice(words).text]) + text[word.end :]
        try:
            outcomes.add(bool(iocheck.load_all(write(damaged, "m.pml"))))
        except iocheck.InputError as error:
            outcomes.add("error" in str(error))
    assert outcomes == {True}


def test_the_text_or_an_option_tells_the_language(write, cli):
    promela, dve = (
        write("init { skip }", "model"),
        write("process P { state s; init s; } system async;", "other"),
    )
    assert [iocheck.check(iocheck.load(path)).language for path in (promela, dve)] == ["promela", "dve"]
    misnamed = write("active proctype P() { skip }", "m.dve")
    assert "--language promela" in cli("run", misnamed)[2]
    assert cli("run", misnamed, "--language", "promela")[0] == 0
