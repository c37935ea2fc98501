"""Vensim's language, against its reference guide and calculations by hand."""

import math
import random

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from habm import ModelError, load, simulate

RK4 = "15:0,0,0,5,0,0"


def firsts(found, name):
    """The first value of each cell of an array."""
    return [values[0] for label, values in found.items() if label.startswith(f"{name}[")]


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("(-2)^2", 4), ("-2^2", -4), ("2^3^2", 512), ("2^-1", 0.5), ("8/4/2", 1), ("1-2-3", -4),
        (":NOT: 1 > 2", 1), ("1 :OR: 1 :AND: 0", 1), ("2 {a | comment ~} + .5e1", 7),
        ("INTEGER(-x)", -7), ("MODULO(-x, 2)", -1.5), ("QUANTUM(x, 2)", 6), ("QUANTUM(x, -2)", 7.5),
        ("XIDZ(x, 1e-7, 9)", 9), ("ZIDZ(x, 3)", 2.5), ("LOG(8, 2)", 3), ("POWER(x, 2)", 56.25),
        ("GAMMA LN(x)", math.lgamma(7.5)), ("SINH(x)", math.sinh(7.5)),
        ("if_then_else(x = :NA:, 1, 2)", 2), ("IF THEN ELSE(x, 1, 1/0)", 1),
        ("t(x)", 35), ("t(-1)", 0), ("LOOKUP EXTRAPOLATE(t, 12)", 44),
        ("LOOKUP INVERT(t, 15)", 2.5), ("LOOKUP BACKWARD(t, x)", 30), ("LOOKUP FORWARD(t, x)", 40),
        ("LOOKUP AREA(t, 0, 10)", 250), ("WITH LOOKUP(x, ([(0,0)-(10,9)],(5,1),(10,3)))", 2),
        ("old(1.5)", 15),
    ],
)  # fmt: skip
def test_expression(vensim, results, expression, value):
    path = vensim(f"""
        x = 7.5
        t([(0,0)-(10,40),(1,1)],(0,0),(5,30),(10,40))
        old(1,2,10,20)
        y = {expression}
    """)
    assert results(path)["y"][0] == approx(value)


def test_a_model_keeps_its_times_flows_units_and_comments(vensim):
    model = load(
        vensim(
            """
            Upper Tank = INTEG(-Draining, 8) ~ litre [0,?] ~ What is left. |
            lower_tank = INTEG(draining - 1, 0)
            Draining = upper tank * "Rate (a|b)"
            "Rate (a|b)" = 0.5 ~~|
            SAVEPER = 1
            """,
            start=2, step=0.5,
        )
    )  # fmt: skip
    run = simulate(model(**{"Rate (a|b)": 1}))
    assert list(run.time) == [2, 3, 4]
    assert list(run["Upper Tank"]) == [8, 2, 0.5] and run.final["lower_tank"] == 5.5
    assert (model.upper_tank.unit, model.upper_tank.doc) == ("litre", "What is left.")
    assert model.draining.source is model.upper_tank and model.draining.target is model.lower_tank
    assert model.lower_tank_outflow.source is model.lower_tank


def test_names_that_python_or_habm_have_taken(vensim, results):
    names = ["Mode", "class", "x a", "Größe", "worker's pay", "model", "self", "exp", '"1 $"']
    lines = [f"{name} = {n}" for n, name in enumerate(names)]
    lines[0] = "mode = 0"  # whose column would be taken for the entity's own mode
    found = results(vensim("\n".join([*lines, "d: a", "x[d] = 20", "y = EXP(exp) + mode + x a"])))
    assert [found[name.strip('"')][0] for name in names] == list(range(9))
    assert (found["x[a]"][0], found["y"][0]) == (20, approx(math.exp(7) + 2))


def test_test_inputs(vensim, results):
    found = results(
        vensim(
            """
            s = STEP(2, 0.3)
            p = PULSE(0.2, 0.2)
            once = PULSE(0.2, 0)
            train = PULSE TRAIN(0.1, 0.1, 0.2, 0.4)
            r = RAMP(10, 0.1, 0.3)
            """,
            end=0.5, step=0.1,
        )
    )  # fmt: skip
    assert found["s"] == [0, 0, 0, 2, 2, 2] and found["p"] == [0, 0, 1, 1, 0, 0]
    assert found["once"] == [0, 0, 1, 0, 0, 0] and found["train"] == [0, 1, 0, 1, 0, 0]
    assert found["r"] == approx([0, 0, 1, 2, 2, 2])


@pytest.mark.parametrize("time", ["4", "4 + Time / 5"])
def test_smoothing_and_delays_are_the_equations_of_the_guide(vensim, results, time):
    found = results(
        vensim(
            f"""
            x = 3 + SIN(Time)
            T = {time}
            smoothed = SMOOTH3I(x, T, 1)
            a = INTEG((x - a) / (T / 3), 1)
            b = INTEG((a - b) / (T / 3), 1)
            c = INTEG((b - c) / (T / 3), 1)
            delayed = DELAY1(x, T)
            held = INTEG(x - held / T, x * T)
            leaving = held / T
            out = DELAYP(x, T : pipeline)
            out3 = DELAY3(x, T)
            within = INTEG(x - out3, x * T)
            growth = TREND(x, T, 0.1)
            average = INTEG((x - average) / T, x / (1 + 0.1 * T))
            growth by hand = (x - average) / (T * average)
            """,
            end=10, step=0.25,
        )
    )  # fmt: skip
    pairs = {"smoothed": "c", "delayed": "leaving", "out": "out3", "pipeline": "within"}
    for ours, theirs in (pairs | {"growth": "growth by hand"}).items():
        assert found[ours] == approx(found[theirs]), ours


def test_delay_n_lowers_its_order_and_conserves(vensim, results):
    path = vensim(
        """
        short = DELAY N(Time, 2, 9, 6)
        passed = INTEG(DELAY N(PULSE(0, 2), 3 + STEP(1, 2), 0, 2), 0)
        """,
        end=60,
    )
    found = results(path)
    assert found["short"][:5] == [9, 9, 0, 1, 2] and found["passed"][-1] == approx(2)


@pytest.mark.filterwarnings("ignore:.*until the final time")
@pytest.mark.parametrize("time", ["T(Time)", "T(clock)"])
def test_discrete_delays_whose_time_changes(vensim, results, time):
    path = vensim(
        f"""
        clock = INTEG(1, 0)
        T((0,2),(1,2),(2,1),(3,1),(4,3))
        fixed = DELAY FIXED(10 + Time, {time}, 5)
        material = DELAY MATERIAL(10 + Time, {time}, 5, -1)
        information = DELAY INFORMATION(10 + Time, {time}, 5)
        """,
        end=7,
    )
    found = results(path)
    assert found["fixed"] == [5, 5, 10, 11, 12, 13, 14, 15]
    assert found["material"] == [5, 5, 10, 11 + 12, 13, -1, -1, 14]
    assert found["information"] == [5, 5, 10, 12, 13, 13, 13, 14]


def test_initial_values(vensim, results):
    found = results(
        vensim("""
            wanted = ACTIVE INITIAL(level + 1, 10)
            twice = 2 * wanted
            level = INTEG(1, twice)
            first = INITIAL(level + wanted)
            highest = SAMPLE IF TRUE(Time < 3 :AND: Time > 0, Time * 2, -1)
            worth = NPV(10, 0.5, 1, 2)
        """)
    )
    assert found["level"] == [20, 21, 22, 23, 24] and found["wanted"][0] == 21
    assert found["first"] == [30] * 5 and found["highest"] == [-1, 2, 4, 4, 4]
    assert found["worth"][:3] == [22, 32, 37]


def test_discrete_functions_hold_through_the_stages_of_runge_kutta(vensim, results):
    found = results(
        vensim(
            """
            smooth = INTEG(Time, 0)
            stepped = INTEG(STEP(1, 2), 0)
            delayed = INTEG(DELAY FIXED(Time, 1, 7), 0)
            """,
            settings=RK4,
        )
    )
    assert found["smooth"] == approx([0, 0.5, 2, 4.5, 8])
    assert found["stepped"] == approx([0, 0, 0, 1, 2]) and found["delayed"] == approx(
        [0, 7, 7, 8, 10]
    )


def test_a_final_time_that_the_run_decides(vensim):
    with pytest.warns(UserWarning, match="ends at 3"):
        model = load(vensim("x = INTEG(x, 1)", end="IF THEN ELSE(x > 5, Time, 100)"))
    assert list(simulate(model)["x"]) == [1, 2, 4, 8]
    with pytest.warns(UserWarning, match="ends at 6"):  # and what fails later is no matter
        load(vensim("x = INTEG(1 / (8 - Time), 1)", end="IF THEN ELSE(Time > 5, Time, 100)"))


@pytest.mark.slow
def test_a_final_time_that_never_comes(vensim):
    with pytest.raises(ModelError, match="'FINAL TIME' is not reached in 65,536 steps"):
        load(vensim("x = 1", end="Time + 1"))


def test_a_long_sum_that_each_cell_reads(vensim, results):
    found = results(vensim("d: (a1-a10)\nx[d] = d\nshare[d] = x[d] / SUM(x[d!])"))
    assert firsts(found, "share") == approx(np.arange(1, 11) / 55)


def test_ranges_subranges_mappings_and_exceptions(vensim, results):
    found = results(
        vensim("""
            age: (a1-a3), old
            younger: a1, a2, a3 -> older
            older: a2, a3, old
            peer <-> age
            side: left, right -> (flipped: down, up), (age: younger, old)
            flipped: up, down
            n[age] = 1, 2, 4, 8
            s[side] = 10, 20
            arriving[a1] = 0
            arriving[older] = n[younger]
            turned[flipped] = s[side]
            spread[age] = s[side]
            number[older] = older
            but[age, side] :EXCEPT: [younger, left], [old, right] = 1
            but[younger, left] = 2
            but[old, right] = 3
            below[age] = SUM(IF THEN ELSE(peer! < age, n[peer!], 0))
            table[side, older] = TABBED ARRAY(1 2 3 4 5 6)
            rows[side] = VMAX(table[side, older!]) + PROD(table[side, older!]) / ELMCOUNT(older)
            nested = SUM(s[side!] / SUM(s[side!]) * VMIN(n[older!]))
            shifted[age] = VECTOR ELM MAP(n[age], IF THEN ELSE(age = old, -3, 1))
        """)
    )
    expected = {
        "arriving": [0, 1, 2, 4], "turned": [20, 10], "spread": [10, 10, 10, 20],
        "number": [2, 3, 4], "below": [0, 1, 3, 7], "rows": [5, 46], "shifted": [2, 4, 8, 1],
    }  # fmt: skip
    assert {name: firsts(found, name) for name in expected} == expected
    assert [found[f"but[{a}]"][0] for a in ("a1,right", "a2,left", "old,right")] == [1, 2, 3]
    assert found["nested"][0] == approx(2)


@pytest.mark.parametrize("action", ["Time", "{}"])
def test_vector_select(vensim, results, action):
    lines = [f"y{n} = VECTOR SELECT(w[d!], v[d!], -9, {action.format(n)}, 0)" for n in range(11)]
    lines += ["d: a, b, c", "w[d] = 2, 0, 3", "v[d] = 5, -7, 4"]
    found = results(
        vensim("\n".join([*lines, "none = VECTOR SELECT(0 * w[d!], v[d!], -9, 0, 0)"]), end=10)
    )
    assert [found[f"y{n}"][n] for n in range(11)] == [22, 120, 10, 12, 11, 1600, 9, 20, 4, 5, 4.5]
    assert found["none"][0] == -9


@pytest.mark.parametrize("size", [3, 7])
def test_sorting_and_inverting_agree_with_numpy(vensim, results, size):
    matrix = np.random.default_rng(size).integers(-50, 50, (size, size))
    matrix[0, 0] = 0  # so that it needs a pivot
    found = results(
        vensim(f"""
            i: (e1-e{size})
            j <-> i
            m[i, j] = {"; ".join(", ".join(map(str, row)) for row in matrix)};
            inverse[i, j] = INVERT MATRIX(m[i, j], {size})
            order[j] = VECTOR SORT ORDER(m[e2, j], 1)
            sorted[j] = VECTOR REORDER(m[e2, j], order[j])
            rank[j] = VECTOR RANK(m[e2, j], 0)
            between = VECTOR LOOKUP(m[e2, e1], 0.3, 0, 1, 0)
        """)
    )
    row = matrix[1]
    assert firsts(found, "inverse") == approx(np.linalg.inv(matrix).ravel())
    assert firsts(found, "order") == list(np.argsort(row, kind="stable"))
    assert firsts(found, "sorted") == sorted(row)
    assert firsts(found, "rank") == list(size + 1 - stats.rankdata(row, "ordinal"))
    assert found["between"][0] == approx(np.interp(0.3, np.linspace(0, 1, size), row))


@pytest.mark.parametrize(
    ("profile", "curve"),
    [(1, stats.uniform(-0.5)), (2, stats.triang(0.5, -0.5)), (3, stats.norm), (4, stats.laplace)],
)
def test_allocation_clears_the_market(vensim, results, profile, curve):
    found = results(
        vensim(f"""
            who: a, b, c
            part: sort, priority, width, extra
            asked[who] = 30, 50, 20
            pp[who, part] = {profile},5,4,0; {profile},7,4,0; {profile},4,4,0;
            rank[who] = pp[who, priority]
            got[who] = ALLOCATE AVAILABLE(asked[who], pp[who, sort], 30 * Time)
            by rank[who] = ALLOCATE BY PRIORITY(asked[who], rank[who], 3, 4, 30 * Time)
        """)
    )

    def granted(market):
        return np.array([30, 50, 20]) * curve.cdf((np.array([5, 7, 4]) - market) / 4)

    for name in ["got", "by rank"][: 1 + (profile == 1)]:
        got = np.array([found[f"{name}[{who}]"] for who in "abc"]).T
        assert list(got[0]) == [0, 0, 0] and list(got[4]) == [30, 50, 20]
        for time in 1, 2, 3:
            market = optimize.brentq(lambda m, t=time: granted(m).sum() - 30 * t, -99, 99)
            assert got[time] == approx(granted(market), abs=2e-3)


def test_each_call_of_a_macro_has_its_own_stocks(vensim, results):
    found = results(
        vensim("""
            d: a, b
            rate[d] = 1, 2
            t((0,0),(10,100))
            y[d] = GATHER(rate[d], t : doubled[d])
            z = GATHER(3, t : other) + TWICE(1)
            :MACRO: GATHER(input, table : extra)
            GATHER = table(total)
            total = INTEG(input * TIME STEP$, 0)
            extra = TWICE(total)
            :END OF MACRO:
            :MACRO: TWICE(x)
            TWICE = 2 * x
            :END OF MACRO:
        """)
    )
    assert [found[name][2] for name in ("y[a]", "y[b]", "doubled[b]", "z", "other")] == [
        20,
        40,
        8,
        62,
        12,
    ]
    assert "total" not in found


def test_data_from_a_text_file(vensim, results, workspace):
    (workspace / "In.csv").write_text("time,0,2,4\nnorth,1,,5\nsouth,2,6,4\n")
    found = results(
        vensim(
            """
            file :IS: '?data'
            region: GET DIRECT SUBSCRIPT('in.csv', ',', 'A2', 'A', '')
            c[region] = GET DIRECT CONSTANTS(file, ',', 'B2*')
            line[region] := GET DIRECT DATA(file, ',', '1', 'B2')
            back :HOLD BACKWARD: := GET DIRECT DATA(file, ',', '1', 'B3')
            forward :LOOK FORWARD: := line[south]
            squared := line[south]^2
            table(GET DIRECT LOOKUPS(file, ',', '1', 'B3'))
            looked up = table(3)
            ahead := TIME SHIFT(back, 2)
            so far := CUMULATE(back)
            next = GET DATA BETWEEN TIMES(back, Time, 1)
            facts = GET DATA LAST TIME(back) + GET DATA MEAN(back, 1, 9) / 10
            """,
            settings="30:?data=in.csv",
        )
    )
    assert firsts(found, "c") == [1, 2] and found["line[north]"] == [1, 2, 3, 4, 5]
    assert found["back"] == [2, 2, 6, 6, 4] and found["forward"] == found["next"] == [2, 6, 6, 4, 4]
    assert found["squared"] == [4, 20, 36, 26, 16]  # squared at the points, and then interpolated
    assert found["ahead"] == [6, 5, 4, 4, 4] and found["so far"] == [2, 5, 8, 10, 12]
    assert (found["looked up"][0], found["facts"][0]) == (5, 4.5)


def test_data_from_a_workbook(vensim, results, workspace):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in [0, 1, 10], [2, "later", 20], [4, 5, 40]:
        book.active.append(row)
    for name, cells in {"years": "$A$1:$A$3", "values": "$B$1:$C$3"}.items():
        book.defined_names[name] = openpyxl.workbook.defined_name.DefinedName(
            name, attr_text=f"Sheet!{cells}"
        )
    book.save(workspace / "in.xlsx")
    path = vensim("""
        d: a, b
        named[d] := GET XLS DATA('in.xlsx', 'Sheet', 'years', 'values')
        down := GET XLS DATA('in.xlsx', 'sheet', 'A', 'C1')
    """)
    with pytest.warns(UserWarning, match="passes over 'later'"):
        found = results(path)
    assert found["named[a]"] == [1, 2, 3, 4, 5]
    assert found["named[b]"] == found["down"] == [10, 15, 20, 30, 40]


@pytest.mark.filterwarnings("error")
def test_data_from_an_exported_dataset(vensim, results, workspace):
    path = vensim("sales :INTERPOLATE:\ny = 2 * sales", settings="13:past.vdfx")
    with pytest.raises(ModelError, match="'sales' is data without values, and 'y' reads it"):
        load(path)
    for export in "Time\t0\t4\nSales\t1\t5\n", "Time\tSales\n0\t1\n4\t5\n":
        (workspace / "past.tab").write_text(export)
        assert results(path)["y"] == [2, 4, 6, 8, 10]
    with pytest.warns(UserWarning, match="Nothing reads it"):
        load(vensim("reference mode"))


def test_random_numbers_keep_their_bounds_and_hold_for_a_step(vensim, results):
    path = vensim("x = RANDOM NORMAL(4, 9, 5, 2, 0)\ntotal = INTEG(x, 0)", end=400)
    with pytest.warns(UserWarning, match="'x' is random"):
        found = results(path)
    assert stats.kstest(found["x"], stats.truncnorm(-0.5, 2, 5, 2).cdf).pvalue > 0.01
    assert found["total"][-1] == approx(sum(found["x"][:-1]))


def test_random_expressions_mean_what_they_do_in_python(vensim, results):
    """Both give the operators the same order, so the same text must give the same number."""
    rng = random.Random(1)

    def expression(depth):
        if not depth or rng.random() < 0.2:
            return rng.choice(["x", "1.5", "2.0", "3.25"])
        a, b = expression(depth - 1), expression(depth - 1)
        return rng.choice(
            [
                f"{a}+{b}",
                f"{a}-{b}",
                f"{a}*{b}",
                f"{a}/x",
                f"-{a}",
                f"({a})",
                f"({a})^2",
                f"x^-2^2*{a}",
            ]
        )

    texts = [expression(5) for _ in range(100)]
    found = results(vensim("\n".join(["x = 1.25", *(f"y{n} = {t}" for n, t in enumerate(texts))])))
    for n, text in enumerate(texts):
        assert found[f"y{n}"][0] == approx(eval(text.replace("^", "**"), {"x": 1.25})), text


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("y = SHIFT IF TRUE(1)", "model.mdl:2: 'y' calls SHIFT IF TRUE, which is neither"),
        ("births = 1\ny = briths", "model.mdl:3: 'y' reads 'briths'.*Did you mean 'births'"),
        ("y = 1 +* 2", "The equation of 'y' cannot be read: it goes wrong at '\\* 2'"),
        ("y = MAX(1)", "'y' gives MAX 1 arguments, but it takes 2"),
        ("a = b\nb = a", "'a', 'b' can only be computed from each other"),
        ("a = INTEG(1, a)", "'a' can only be computed from itself at the start"),
        ("y = 1\ny = 2", "'y' is defined twice"),
        ("d: a, b\ny[d] = 1, 2, 3", "is one of 2 cells, but there are 3 numbers"),
        ("d: a, b\nx[d] = 1\ny = x[d]", "'y' has the range 'd' on the right"),
        ("d: a, b\nx[a] = 1\ny[d] = x[d]", r"reads 'x\[b\]', which has no equation"),
        ("d: a, b\nx[d] = 1\ny = x[d!]", "outside a function such as SUM"),
        ("d: e\ne: d", "is a part of itself"),
        ("t((0,0),(1,1))\ny = t", "reads the lookup 't' without giving it an input"),
        ("y = A FUNCTION OF( )", "'y' has no equation yet"),
        ("y = GET TIME VALUE(0, 0, 3)", "asks GET TIME VALUE for a date"),
        ("y = GET DIRECT CONSTANTS('no.csv', ',', 'A1')", "'y' calls GET DIRECT.*no file.*no.csv"),
        (r"y = GET XLS CONSTANTS('\\host\a.xls', '', 'A1')", "habm fetches nothing"),
        (":MACRO: M(x)\nM = M(x)\n:END OF MACRO:\ny = M(1)", "macros more than 30 deep"),
    ],
)
def test_refusal_names_the_construct_and_the_variable(vensim, equations, message):
    with pytest.raises(ModelError, match=message):
        load(vensim(equations))


def test_a_step_that_changes_is_refused(vensim):
    with pytest.raises(ModelError, match="'TIME STEP' changes during the run"):
        load(vensim("y = 1", step="IF THEN ELSE(Time < 2, 1, 0.5)"))


@pytest.mark.parametrize(
    "equation",
    [
        "x = GET DIRECT SUBSCRIPT('t.csv', ',', 'A1', 'B1', '')",
        "r: GET DIRECT CONSTANTS('t.csv', ',', 'A2')",
    ],
)
def test_getting_the_wrong_sort_from_a_file_is_refused(vensim, workspace, equation):
    (workspace / "t.csv").write_text("a,b\n1,2\n")
    with pytest.raises(ModelError, match="which cannot stand here"):
        load(vensim(equation))


@pytest.mark.parametrize("body", ["v[b]", "SUM(v[r!])", "VECTOR RANK(v[b], 1)"])
def test_a_macro_takes_no_array(vensim, body):
    path = vensim(f"""
        :MACRO: M(v)
        M = {body}
        :END OF MACRO:
        r: a, b
        x[r] = 1, 5
        y = M(x[a])
    """)
    with pytest.raises(ModelError, match="gives its argument 'v' subscripts"):
        load(path)
