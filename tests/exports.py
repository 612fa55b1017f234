"""Simulated files in the shapes that portals, registries and trials export."""

import gzip

import numpy as np
import pandas as pd
import pyreadstat

from koxkit.data.preparation import prepare

GENES = [f"g{k}" for k in range(5)]


def patients(seed=0, n=150):
    """Days of follow-up, a status, three clinical facts and five genes, of which the first matters."""
    rng = np.random.default_rng(seed)
    genes = pd.DataFrame(rng.standard_normal((n, 5)).round(2) + 0.0, columns=GENES)  # SAS has no -0.0
    death, end = rng.exponential(900 * np.exp(-0.8 * genes["g0"])), rng.uniform(100, 2500, n)
    table = pd.DataFrame({"time": np.ceil(np.minimum(death, end)), "event": (death <= end).astype(int)})
    clinical = {"age": rng.integers(35, 85, n), "sex": rng.choice(["F", "M"], n), "stage": rng.choice(list("ABC"), n)}
    return table.assign(**clinical).join(genes)


def codes(n=150, form="AB-{:04}"):
    return [form.format(7 * k + 3) for k in range(n)]


def read(table, **options):
    return prepare(table, None, {"time": "time", "event": "event"} | options)


def relapse(table, seed=1):
    """The time and status of an endpoint that ends at relapse, or else with follow-up."""
    at = np.ceil(np.random.default_rng(seed).exponential(1500, len(table)))
    return np.minimum(at, table["time"]), (at < table["time"]).astype(int)


def series_matrix(characteristics, matrix):
    """GEO's text, from (samples, any) frames. Every other sample lists its characteristics backwards."""
    ids = [f"GSM{9000 + k}" for k in range(len(matrix))]
    cells = np.array([[f"{key}: {value}" for key, value in row.items()] for _, row in characteristics.iterrows()])
    cells[::2] = cells[::2, ::-1]
    rows = [["!Series_title", "Simulated"], ["!Sample_geo_accession", *ids]]
    rows += [["!Sample_characteristics_ch1", *row] for row in cells.T]
    head = "".join("\t".join([kind, *(f'"{cell}"' for cell in rest)]) + "\n" for kind, *rest in rows)
    body = matrix.set_axis(ids).T.to_csv(sep="\t", index_label="ID_REF", na_rep="null")
    return f"{head}!series_matrix_table_begin\n{body}!series_matrix_table_end\n"


def _cbioportal(folder, table):
    sooner, relapsed = relapse(table)
    clinical = pd.DataFrame({"PATIENT_ID": codes(), "AGE": table["age"], "STAGE": table["stage"]})
    clinical["OS_STATUS"] = np.where(table["event"], "1:DECEASED", "0:LIVING")
    clinical["DFS_STATUS"] = np.where(relapsed, "1:Recurred/Progressed", "0:DiseaseFree")
    clinical["OS_MONTHS"], clinical["DFS_MONTHS"] = (table["time"] / 30.4).round(2), (sooner / 30.4).round(2)
    preamble = ("#" + "\t".join(["STRING"] * clinical.shape[1]) + "\n") * 4
    (folder / "data_clinical_patient.txt").write_text(preamble + clinical.to_csv(sep="\t", index=False))
    tumours, metastases = (
        table[GENES].set_axis(codes(form="AB-{:04}-01")),
        table[GENES][:9].set_axis(codes(9, "AB-{:04}-06")),
    )
    matrix = pd.concat([tumours, metastases + 1]).T
    matrix.insert(0, "Entrez_Gene_Id", range(501, 506))
    matrix.to_csv(folder / "data_mrna_seq.txt", sep="\t", index_label="Hugo_Symbol")


def _gdc(folder, table):
    dead = table["event"] == 1
    cases = table.drop(columns=["time", "event"]).assign(case_submitter_id=codes())
    cases["vital_status"] = np.where(dead, "Dead", "Alive")
    cases["days_to_death"], cases["days_to_last_follow_up"] = table["time"].where(dead), table["time"].mask(dead)
    kinds = ("Radiation Therapy, NOS", "Pharmaceutical Therapy, NOS")
    rows = pd.concat([cases.assign(treatment_type=kind) for kind in kinds]).sort_index()
    rows["treatment_or_therapy"] = np.random.default_rng(2).choice(["yes", "no"], len(rows))
    rows.to_csv(folder / "clinical.tsv", sep="\t", index=False, na_rep="'--")


def _geo(folder, table):
    facts = pd.DataFrame(
        {"os months": (table["time"] / 30.4).round(1), "os event": table["event"], "age": table["age"]}
    )
    facts = pd.concat([facts.assign(tissue="tumor"), facts[:20].assign(tissue="normal")])
    text = series_matrix(facts, pd.concat([table[GENES], patients(5, 20)[GENES]]))
    (folder / "GSE0000_series_matrix.txt.gz").write_bytes(gzip.compress(text.encode()))


def _adam(folder, table):
    subjects = pd.DataFrame({"STUDYID": "S1", "USUBJID": codes(), "AGE": table["age"]})
    sooner, relapsed = relapse(table)
    endpoints = {"OS": (table["time"], table["event"]), "PFS": (sooner, relapsed | table["event"])}
    parts = []
    for name, (time, event) in endpoints.items():
        description = np.where(event, "Event", "Last known alive")
        parts.append(subjects.assign(PARAMCD=name, AVAL=time, CNSR=1 - event, EVNTDESC=description))
    pyreadstat.write_xport(pd.concat(parts, ignore_index=True), str(folder / "adtte.xpt"))
    pyreadstat.write_xport(subjects.assign(SEX=table["sex"]).join(table[GENES]), str(folder / "adsl.xpt"))


def write_examples(folder):
    """The files of the manual's worked examples, all of one cohort."""
    for write in (_cbioportal, _gdc, _geo, _adam):
        write(folder, patients())
