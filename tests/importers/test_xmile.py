"""XMILE, against its specification and calculations by hand."""

import math

import numpy as np
import pytest
from pytest import approx

from habm import ModelError, load, simulate

DIMENSIONS = """<dimensions>
    <dim name="Town"><elem name="North End"/><elem name="south"/></dim>
    <dim name="Age"><elem name="young"/><elem name="adult"/><elem name="old"/></dim>
    <dim name="Grown"><elem name="adult"/><elem name="old"/></dim>
    <dim name="N" size="3"/>
</dimensions>"""


def variable(tag, name, equation="", over="", more=""):
    dimensions = "".join(f'<dim name="{each}"/>' for each in over.split())
    dimensions = dimensions and f"<dimensions>{dimensions}</dimensions>"
    return f'<{tag} name="{name}">{dimensions}<eqn><![CDATA[{equation}]]></eqn>{more}</{tag}>'


def stock(name, initial, inflows="", outflows="", over="", more=""):
    ends = [f"<inflow>{each}</inflow>" for each in inflows.split()]
    ends += [f"<outflow>{each}</outflow>" for each in outflows.split()]
    return variable("stock", name, initial, over, "".join(ends) + more)


ARRAYS = "".join([
    variable("aux", "v", "1, 2, 4", "Age"),
    variable("aux", "m", "10 * Town + Age", "Town Age"),
    variable("aux", "square", "1,2,3; 4,5,6; 7,8,9", "N N"),
])  # fmt: skip


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", -4), ("2^3^2", 512), ("-x MOD 2", 0.5), ("INT(-x)", -8), ("ROUND(x)", 8),
        ("NOT 0 + 1", 2), ("1 < 2 = 1", 1), ("1 or 1 AND 0", 1), ("x // 0", 0),
        ("SAFEDIV(x, 0, 3)", 3), ("1 + IF x > 9 THEN 1 ELSE IF x > 7 THEN 2 ELSE 3 + 10", 3),
        ("if(x)then(4)else(5)", 4), ('"x" {a comment} * 2', 15), ("PI + pi()", 2 * math.pi),
        ("std.LOG10(100)", 2), ("MIN(x, 3, 5)", 3), ("MEAN(x, 0.5)", 4),
        ("STOPTIME - STARTTIME + DT", 5), ("ROOTN(-8, 3)", -2), ("v[adult]", 2), ("v[Age.old]", 4),
        ("v[3]", 4), ("v[4]", 0), ("v[x - 5.5]", 2), ("v[x]", 0), ("m[North_End, old]", 13),
        ("SUM(v)", 7), ("SUM(v[*:Grown])", 6), ("SUM(v[young:adult])", 3), ("SUM(v[2:3])", 6),
        ("SUM(m[south, *] * v[*])", 157), ("SUM(m * v)", 244), ("SUM(square)", 45),
        ("MAX(m[*, young])", 21), ("PROD(v)", 8), ("SIZE(m) + SIZE(Age)", 9), ("RANK(-v, 1)", 3),
        ("STDDEV(v)", np.std([1, 2, 4])), ("SUM(v / SUM(v))", 1),
    ],
)  # fmt: skip
def test_expression(xmile, results, expression, value):
    assert results(xmile(ARRAYS, DIMENSIONS, x=7.5, y=expression))["y"][0] == approx(value)


@pytest.mark.parametrize(
    ("over", "expression", "values"),
    [
        ("Age", "v * 2", [2, 4, 8]), ("Age", "v[Age - 1]", [0, 1, 2]),
        ("Grown", "v[Grown]", [2, 4]), ("Grown", "v", [2, 4]),
        ("Age", "IF Age = Age.old THEN 1 ELSE 0", [0, 0, 1]), ("Town", "SUM(m[Town, *])", [36, 66]),
        ("Age", "v / SUM(v[*])", [1 / 7, 2 / 7, 4 / 7]),
        ("Age Town", "m", [11, 21, 12, 22, 13, 23]), ("N", "v[N]", [1, 2, 4]),
        ("N N", "square", range(1, 10)), ("N N", "square'", [1, 4, 7, 2, 5, 8, 3, 6, 9]),
        ("N N", "square[@2, @1]", [1, 4, 7, 2, 5, 8, 3, 6, 9]), ("N", "square[N, N]", [1, 5, 9]),
        ("Age", "MAX(v, 2) + MEAN(v, 0)", [2.5, 3, 6]),
        ("Town", "SUM(MIN(m[Town, *], 12))", [35, 36]),
        ("N", "SUM(square[N, *] * square[1, *])", [14, 32, 50]),
        ("N", "SUM(square[N, *])", [6, 15, 24]), ("N", "SUM(square[*, N] * v[*:N])", [37, 44, 51]),
    ],
)  # fmt: skip
def test_equation_for_all_cells(xmile, results, over, expression, values):
    found = results(xmile(ARRAYS + variable("aux", "y", expression, over), DIMENSIONS))
    assert [each[0] for name, each in found.items() if name.startswith("y[")] == approx(values)


def test_cells_with_equations_and_graphs_of_their_own(xmile, results):
    own = """<element subscript="North_End"><eqn>TIME</eqn>
        <gf><xpts>0,4</xpts><ypts>0,8</ypts></gf></element>"""
    body = variable("flow", "in", "5", "Town", own) + stock("Big\\nPile", "Town", "in", over="Town")
    found = results(xmile(body, DIMENSIONS))
    assert found["Big Pile[North End]"] == [1, 1, 3, 7, 13] and found["Big Pile[south]"][-1] == 22


@pytest.mark.parametrize(
    ("sort", "values"),
    [
        ("continuous", [0, 5, 10, 30, 30]),
        ("extrapolate", [0, 5, 10, 30, 50]),
        ("discrete", [0, 0, 10, 30, 30]),
    ],
)
def test_graphical_functions(xmile, results, sort, values):
    graph = f'<gf name="g" type="{sort}"><xpts sep=";">0;2;3</xpts><ypts>0,10,30</ypts></gf>'
    body = graph + variable("aux", "own", "TIME", more=graph)
    found = results(xmile(body, called="g(TIME)", named="LOOKUP(own, TIME)"))
    assert found["own"] == found["called"] == found["named"] == values


def test_functions_with_a_memory(xmile, results):
    found = results(
        xmile(
            x="TIME^2", late="DELAY(x, 2, -1)", at_once="DELAY(x, 0)", first="INIT(x + 3)",
            counted="PREVIOUS(SELF, 10) + 1", slope="DERIVN(x, 1)", smoothed="SMTH1(x, 2, 8)",
            piped="DELAYN(x, 2, 2, 7)", ahead="FORCST(x + 1, 1, 2)",
        )
    )  # fmt: skip
    assert found["late"] == [-1, -1, 0, 1, 4] and found["at_once"] == found["x"]
    assert found["first"] == [3] * 5 and found["counted"] == [11, 12, 13, 14, 15]
    assert found["slope"] == [0, 1, 3, 5, 7] and found["smoothed"] == [8, 4, 2.5, 3.25, 6.125]
    assert found["piped"] == [7, 7, 0, 1, 4] and found["ahead"][:3] == [1, 6, 20]


def test_the_tool_that_wrote_the_file_settles_where_tools_differ(xmile, results):
    def run(vendor):
        path = xmile(
            vendor=vendor, end=2, step=0.5, p="PULSE(3, 1)", i="INT(-1.5) + (-5 MOD 3) / 10"
        )
        found = results(path)
        return found["p"], found["i"][0]

    assert run("habm") == ([0, 0, 6, 0, 0], -1.9)
    assert run("isee systems") == ([0, 0, 6, 6, 6], -1.9)
    assert run("Vensim, xmutil") == ([0, 0, 6, 0, 0], -1.2)


def test_a_sum_that_has_lost_its_range_is_refused(xmile):
    body = ARRAYS + variable("aux", "share", "v[Age] / SUM(v[Age])", "Age")
    with pytest.raises(ModelError, match=r"'share\[young\]' does not say what SUM runs over"):
        load(xmile(body, DIMENSIONS, vendor="Vensim, xmutil"))


def test_methods_and_save_interval(xmile, results):
    body = stock("x", "0", "f") + variable("flow", "f", "TIME")
    assert results(xmile(body, specs='method="RK4" isee:save_interval="2"'))["x"] == approx(
        [0, 2, 8]
    )
    with pytest.warns(UserWarning, match="asks for RK2"):
        assert results(xmile(body, specs='method="rk2"'))["x"][-1] == approx(8)
    with pytest.warns(UserWarning, match="Vensim's export says RK4"):
        model = load(xmile(body, specs='method="RK4"', vendor="Vensim"))
    assert simulate(model).final["x"] == 6
    assert simulate(model, method="rk4").final["x"] == approx(8)


def test_a_non_negative_stock_serves_its_outflows_in_order(xmile, results):
    flows = {"supply": "1", "first": "3", "second": "4", "one_way": "TIME - 2"}
    body = "".join(variable("flow", name, rate) for name, rate in flows.items())
    body += stock("store", "10", "supply", "first second") + stock("got", "0", "second one_way")
    body += variable("flow", "free", "-1", more="<non_negative>false</non_negative>")
    found = results(xmile(body, "<behavior><non_negative/></behavior>"))
    assert found["store"] == [10, 4, 0, 0, 0] and found["got"] == [0, 4, 6, 6, 7]
    assert found["first"] == [3, 3, 1, 1, 1] and found["second"] == [4, 2, 0, 0, 0]
    assert found["one_way"] == [0, 0, 0, 1, 2] and found["free"][0] == -1


def belt(settings, leak="", initial="6", inflow="PULSE(9, 0)", attributes=""):
    conveyor = f"<conveyor {attributes}><len>3</len>{settings}</conveyor>"
    return "".join([
        stock("belt", initial, "on", "off lost" if leak else "off", more=conveyor),
        variable("flow", "on", inflow), '<flow name="off"/>', leak,
    ])  # fmt: skip


def test_conveyor(xmile, results):
    found = results(xmile(belt("")))
    assert found["off"] == [2, 2, 2, 9, 0] and found["belt"] == [6, 13, 11, 9, 0]
    found = results(xmile(belt("<capacity>10</capacity><in_limit>5</in_limit>", inflow="9")))
    assert found["on"] == [5, 3, 2, 5, 3] and max(found["belt"]) == 10


def test_a_load_keeps_the_transit_time_that_it_entered_with(xmile, results):
    body = belt("", inflow="10 + TIME").replace("<len>3", "<len>IF TIME = 0 THEN 3 ELSE 1")
    with pytest.warns(UserWarning, match="'belt' has a delay time that changes"):
        found = results(xmile(body))
    assert found["off"] == [2, 2, 2 + 11, 10 + 12, 13] and found["belt"][-1] == 13


def test_a_conveyor_s_outflow_does_not_pass_for_a_constant(xmile):
    with pytest.raises(ModelError, match="'y' has a range that changes"):
        load(xmile(variable("aux", "y", "SUM(v[1:1 + off])") + ARRAYS + belt(""), DIMENSIONS))


@pytest.mark.parametrize(
    ("attributes", "zone", "lost", "off"),
    [
        ("", "", [0, 1.5, 1.5, 1.5, 0], 4.5),
        ("", 'leak_end="0.3"', [0, 4.5, 0, 0, 0], 4.5),
        ('exponential_leak="true"', "", [0, 4.5, 2.25, 1.125, 0], 1.125),
    ],
)
def test_leaking_conveyor(xmile, results, attributes, zone, lost, off):
    leak = f'<flow name="lost" {zone}><eqn>0.5</eqn><leak/></flow>'
    found = results(xmile(belt("", leak, "0", attributes=attributes)))
    assert found["lost"] == approx(lost) and found["off"] == approx([0, 0, 0, off, 0])
    steady = results(xmile(belt("", leak, repr(sum(found["belt"])), "9", attributes)))
    assert steady["off"] == approx([off] * 5)


def test_modules(xmile, results):
    farm = stock("herd", "10", "births") + variable("flow", "births", "herd * rate")
    farm += '<aux name="rate" access="input"/>'
    farm += '<module name="shed"><connect to="size" from="herd"/></module>'
    shed = variable("aux", "size", "0") + variable("aux", "roof", "2 * size")
    models = "".join(
        f'<model name="{n}"><variables>{v}</variables></model>'
        for n, v in [("Farm", farm), ("shed", shed)]
    )
    modules = """<module name="Farm"><connect to="Farm.rate" from=".fertility"/></module>
        <module name="Other" model_name="Farm"><connect to="rate" from="Farm.herd"/></module>"""
    found = results(xmile(modules, models, fertility=1, both="Farm.herd + Other.shed.roof"))
    assert found["Farm.herd"][:3] == [10, 20, 40] and found["Other.herd"][:3] == [10, 110, 2310]
    assert found["Farm.shed.roof"][1] == 40 and found["both"][1] == 240


def test_macros(xmile, results):
    body = stock("total", "start", "adding") + variable("flow", "adding", "input")
    macro = f"""<macro name="GATHER"><parm>input</parm><parm default="2 * input">start</parm>
        <eqn>total + 0.5</eqn><variables>{body}</variables></macro>"""
    found = results(xmile("", macro, a="GATHER(1)", b="gather(TIME, 7)"))
    assert found["a"] == [2.5, 3.5, 4.5, 5.5, 6.5] and found["b"] == [7.5, 7.5, 8.5, 10.5, 13.5]


def test_an_initial_equation_breaks_a_loop(xmile, results):
    body = stock("x", "wanted") + variable("aux", "wanted", "x + 1", more="<init_eqn>5</init_eqn>")
    assert results(xmile(body))["wanted"][0] == 6


def test_imports(xmile, results, workspace):
    (workspace / "set.csv").write_text("a,7\nv[old],8\n")
    (workspace / "series.csv").write_text("Time,b\n0,1\n4,9\n")
    data = """<data><import resource="set.csv" orientation="horizontal"/>
        <import resource="series.csv"/><import resource="gone.csv" enabled="false"/></data>"""
    found = results(xmile(ARRAYS, DIMENSIONS + data, a=0, b=0))
    assert (found["a"][0], found["v[old]"][0], found["b"]) == (7, 8, [1, 3, 5, 7, 9])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (variable("aux", "y", "HISTORY(TIME, 1)"), "model.xmile:5: 'y' calls HISTORY"),
        (variable("aux", "y", " ??? "), "'y' has no equation"),
        (
            variable("aux", "y", "IF 1 THEN 2"),
            "The equation of 'y' cannot be read: it ends too soon",
        ),
        (variable("aux", "y", "v"), "'y' reads 'v' without saying which element of 'Age'"),
        (variable("aux", "y", "v[south]"), "has the subscript 'south', which is not in 'Age'"),
        (variable("aux", "y", "SUM(v * square[1, *])"), "arrays whose dimensions do not match"),
        (
            variable("aux", "y", "v[Town]", "Town"),
            "uses the dimension 'Town' in the place of 'Age'",
        ),
        (variable("aux", "y", "DELAY(1, 1 + TIME)"), "'y' has a delay time that changes"),
        (variable("aux", "y", "DELAY(1, TIME)"), "'y' has a delay time that changes"),
        (variable("aux", "y", "1", more="<gf><xpts>1</xpts><ypts>1,2</ypts></gf>"), "1 x and 2 y"),
        (stock("y", "0", more="<queue/>"), "'y' has <queue>"),
        (stock("y", "0", "gone"), "'y' has the inflow 'gone', which is not defined"),
        (belt("<arrest>TIME > 1</arrest>"), "'belt' is a conveyor that is arrested"),
        (belt("", attributes='discrete="true"'), "'belt' is a conveyor that is discrete"),
        ('<module name="gone"/>', "The module 'gone' has no <model>"),
        ("<aux>", "not well-formed XML: mismatched tag"),
    ],
)
def test_refusal_names_the_construct_and_the_variable(xmile, body, message):
    with pytest.raises(ModelError, match=message):
        load(xmile(ARRAYS + body, DIMENSIONS))


def test_the_cells_of_a_stock_may_have_flows_and_floors_of_their_own(xmile, results):
    own = """<element subscript="1"><inflow>fast</inflow></element>
        <element subscript="2"><outflow>fast</outflow><non_negative/></element>"""
    flows = variable("flow", "slow", 1, "N") + variable("flow", "fast", 3, "N")
    found = results(xmile(stock("s", 3, "slow", over="N", more=own) + flows, DIMENSIONS, end=2))
    assert [found[f"s[{n}]"] for n in (1, 2, 3)] == [[3, 6, 9], [3, 1, 0], [3, 4, 5]]


@pytest.mark.parametrize(
    ("own", "message"),
    [("<conveyor><len>2</len></conveyor>", "settings in its <element>"), ("<queue/>", "<queue>")],
)
def test_what_a_cell_cannot_be_is_refused(xmile, own, message):
    body = stock("s", 3, over="N", more=f'<element subscript="2">{own}</element>')
    with pytest.raises(ModelError, match=message):
        load(xmile(body, DIMENSIONS))


def test_the_leaks_of_cells_do_not_take_the_fraction_of_their_array(xmile):
    belt = stock("s", 3, "", "out lost", "N", "<conveyor><len>2</len></conveyor>")
    own = '<leak/><element subscript="2"><eqn>0.5</eqn></element>'
    flows = variable("flow", "out", 0, "N") + variable("flow", "lost", 0.1, "N", own)
    with pytest.raises(ModelError, match="settings in its <element>"):
        load(xmile(belt + flows, DIMENSIONS))


def test_log10_is_whole_at_powers_of_ten(xmile, results):
    path = xmile(x=1, y="LOG10(x)", digits="INT(LOG10(1000))")
    for power in range(-12, 13):
        found = results(path, x=float(f"1e{power}"))
        assert (found["y"][0], found["digits"][0]) == (power, 3)


def test_a_trend_does_not_depend_on_the_scale_of_its_signal(xmile, results):
    found = results(xmile(x="1e-8 * (1 + TIME)", a="TREND(x, 2)", b="FORCST(x, 2, 1)", end=2))
    assert found["a"] == approx([0, 0.5, 0.5])
    assert found["b"] == approx([1e-8, 3e-8, 4.5e-8], abs=0, rel=1e-12)


@pytest.mark.parametrize("table", ["f\n-1\n", "Time,f\n0,-1\n"])
def test_an_imported_flow_still_goes_one_way(xmile, results, workspace, table):
    (workspace / "t.csv").write_text(table)
    body = stock("s", 1, "f") + variable("flow", "f", 1, more="<non_negative/>")
    assert results(xmile(body, '<data><import resource="t.csv"/></data>'))["s"] == [1] * 5


@pytest.mark.parametrize(
    ("name", "message"),
    [("values.csv", "has 'K' twice, with different"), ("value.csv", "Did you mean '.*values.csv'")],
)
def test_a_wrong_import_is_refused(xmile, workspace, name, message):
    (workspace / "values.csv").write_text("k,K\n1,2\n")
    with pytest.raises(ModelError, match=message):
        load(xmile(around=f'<data><import resource="{name}"/></data>', k=5))


def test_a_macro_takes_no_array(xmile):
    with pytest.raises(ModelError, match="gives its argument 'v' subscripts"):
        load(xmile(around='<macro name="m"><parm>v</parm><eqn>v[2]</eqn></macro>', y="m(3)"))


def test_a_stock_has_no_graphical_function(xmile):
    graph = '<gf><xscale min="0" max="2"/><ypts>0,10</ypts></gf>'
    with pytest.raises(ModelError, match="'s' is a stock with a graphical function"):
        load(xmile(stock("s", 1, more=graph)))
