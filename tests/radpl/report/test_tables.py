from radpl.evaluation.results import ExperimentInfo, Result, Results
from radpl.report.overview import summary_table
from radpl.report.tables import comparisons, ranks_table, tables


def rows(method, accuracies):
    return [
        Result(
            experiment="pie_20",
            method=method,
            split=split,
            accuracy=value,
            error=None if value else "boom",
            n_train=1000,
            n_test=1000,
        )
        for split, value in enumerate(accuracies)
    ]


def test_ranks_count_each_data_set_once_and_leave_no_winner_out():
    def results(name, dataset, **accuracies):
        found = [Result(experiment=name, method=key, split=0, accuracy=value) for key, value in accuracies.items()]
        settings, titles = [ExperimentInfo(name=name, dataset=dataset)], {key: key.upper() for key in accuracies}
        return Results(name=name, kind="experiment", title=name, settings=settings, titles=titles, rows=found)

    faces = [results("few", "faces", a=0.5, b=0.6, c=0.9), results("many", "faces", a=0.7, b=0.7)]
    table = ranks_table([*faces, results("birds", "birds", a=0.9, b=0.1), results("more", "birds", b=1.0)])
    assert table.header == ["Method", "Mean rank", "birds", "faces"]
    assert table.rows == [["C", "1.00", "", "1.00"], ["A", "1.62", "1.00", "2.25"], ["B", "1.88", "2.00", "1.75"]]
    assert ranks_table(faces) is None


def test_recognition_table_pairs_splits_and_shows_published_failed_and_unmeasured():
    results = Results(
        name="t",
        kind="recognition",
        title="T",
        published="VI",
        settings=[ExperimentInfo(name="pie_20", description="Data."), ExperimentInfo(name="pie")],
        titles={"radpl": "RA-DPL", "dpl": "DPL", "src": "SRC"},
        rows=rows("radpl", [0.9, 0.8, 0.7]) + rows("dpl", [0.91, 0.83]) + rows("src", [None, 0.5]),
    )
    measured, waiting = tables(results)
    exported, leads = measured.exports()
    assert leads.rows == [["RA-DPL", "", ""], ["DPL", "+2.00", "[-10.71, +14.71]"], ["SRC", "-30.00", ""]]
    assert exported.rows == [
        ["RA-DPL", "80.00 ± 10.00", "90.00", "3", "91.90", "", "", "", ""],
        ["DPL", "87.00 ± 5.66", "91.00", "2", "86.50", "+2.00", "0.295", "2", "0"],
        ["SRC", "50.00 (1 failed)", "50.00", "2", "77.40", "-30.00", "", "0", "1"],
    ]
    assert measured.notes == ["Data.", "SRC failed: boom"]
    assert ["RA-DPL", "not measured", "94.20"] in waiting.rows


def test_convergence_table_counts_the_rises_of_each_split_and_names_failures():
    curves = [[100, 20, 2, 0], [100, 40, 0, 2]]  # their mean hides the rise
    found = [
        Result(experiment="orl", method="radpl", split=split, accuracy=0.5, objective=curve)
        for split, curve in enumerate(curves)
    ]
    found.append(Result(experiment="orl", method="nn", split=0, accuracy=0.25))
    found.append(Result(experiment="orl", method="src", split=0, error="boom"))
    titles = {"radpl": "RA-DPL", "nn": "NN", "src": "SRC"}
    (table,) = tables(Results(name="c", kind="convergence", title="C", settings=[], titles=titles, rows=found))
    assert table.rows == [
        ["orl", "RA-DPL", "2", "4", "1", "3", "50.00 ± 0.00"],
        ["orl", "NN", "1", "", "", "", "25.00"],
        ["orl", "SRC", "1", "", "", "", "failed"],
    ]
    assert table.notes[-1] == "SRC failed: boom"


def scored(method, f1_scores, rules=(None,) * 3, **fields):
    """Results whose accuracy ranks the methods in the opposite order to their macro-F1."""
    return [
        Result(
            "set",
            method,
            split=split,
            accuracy=1 - f1,
            macro_f1=f1,
            n_test=1000,
            chosen={"rule": rule} if rule else {},
            **fields,
        )
        for split, (f1, rule) in enumerate(zip(f1_scores, rules, strict=True))
    ]


def compared(found, kind="experiment", **options):
    titles, settings = {row.method: row.method.upper() for row in found}, [ExperimentInfo(name="set", dataset="set")]
    return Results(name="set", kind=kind, title="Set", settings=settings, titles=titles, rows=found, **options)


def test_the_chosen_metric_and_reference_lead_the_table_and_hide_the_published_accuracies():
    found = scored("radpl", [0.7, 0.8, 0.9]) + scored("dpl", [0.6, 0.7, 0.8])
    results = compared(found, metric="macro_f1", reference="dpl", published="VII")
    (table,) = tables(results)
    assert table.for_manuscript.title == "Macro-F1 on set"
    assert table.for_manuscript.header == ["Method", "Macro-F1 (%)", "Splits", "Lead", "95% interval"]
    assert table.rows[0][1] == "80.00 ± 10.00"
    assert table.rows[0][table.header.index("Lead over DPL")] == "+10.00"
    assert table.best_rows == [0]
    assert summary_table([results]).rows == [["set", "RADPL", "80.00 ± 10.00", "DPL", "70.00 ± 10.00"]]


def test_without_radpl_the_first_method_is_the_reference():
    (table,) = tables(compared(scored("svm", [0.5] * 3) + scored("nn", [0.4] * 3)))
    assert "Lead over SVM" in table.header


def test_tables_name_each_rule_and_count_them_where_the_splits_differ():
    found = scored("radpl", [0.5] * 3, "aba") + scored("dpl", [0.5] * 3, "bbb") + scored("nn", [0.5] * 3)
    (table,) = tables(compared(found))
    assert [row[table.header.index("Rule")] for row in table.rows] == ["a ×2, b ×1", "b", ""]
    assert "Labelling rule: a ×2, b ×1 for RADPL; b for DPL." in table.for_manuscript.notes


def test_a_curves_table_marks_the_best_method_for_each_value_and_names_the_rules():
    found = []
    for atoms, ours, theirs in ((1, 0.2, 0.4), (2, 0.6, 0.5)):
        point = {"atoms": atoms}
        found += scored("radpl", [ours] * 3, "aaa", point=point) + scored("nn", [theirs] * 3, point=point)
    (table,) = tables(compared(found, "curve", metric="macro_f1"))
    assert table.best_cells == [(0, 2), (1, 1)]
    assert "Labelling rule: a for RADPL." in table.notes


def test_a_detector_gets_no_lead_over_a_classifier():
    rows = scored("radpl", [0.5, 0.6, 0.7]) + scored("dpl", [0.4, 0.5, 0.7])
    rows += scored("radpl-anomaly", [0.1, 0.2, 0.3], scores={"false_alarms": 0.05})
    settings, titles = [ExperimentInfo(name="set")], {row.method: row.method for row in rows}
    results = Results(name="set", kind="experiment", title="", settings=settings, titles=titles, rows=rows)
    assert list(comparisons(results, "set")) == ["dpl"]
