"""Join and recode the CDC's 2017-2018 files into one row for each adult."""

from pathlib import Path

import pandas as pd

DATA = Path(__file__).parents[1] / "data"
MEASURED = {
    "age": ("DEMO_J", "RIDAGEYR"),
    "income_poverty_ratio": ("DEMO_J", "INDFMPIR"),
    "bmi": ("BMX_J", "BMXBMI"),
    "fasting_glucose": ("GLU_J", "LBXGLU"),
    "exam_weight": ("DEMO_J", "WTMEC2YR"),
    "psu": ("DEMO_J", "SDMVPSU"),
    "stratum": ("DEMO_J", "SDMVSTRA"),
}
QUESTIONS = {
    "BPQ_J": {"hypertension": "BPQ020", "high_cholesterol": "BPQ080"},
    "HEQ_J": {"hepatitis_b": "HEQ010", "hepatitis_c": "HEQ030"},
    "KIQ_U_J": {"weak_kidneys": "KIQ022", "kidney_stones": "KIQ026"},
    "OSQ_J": {"osteoporosis": "OSQ060"},
    "SMQ_J": {"smoke": "SMQ020"},
    "MCQ_J": {
        "anemia_treatment": "MCQ053",
        "angina": "MCQ160D",
        "arthritis": "MCQ160A",
        "asthma": "MCQ010",
        "bronchitis": "MCQ160K",
        "cancer": "MCQ220",
        "chd": "MCQ160C",
        "chf": "MCQ160B",
        "copd": "MCQ160O",
        "emphysema": "MCQ160G",
        "gallstones": "MCQ550",
        "gout": "MCQ160N",
        "heart_attack": "MCQ160E",
        "jaundice": "MCQ203",
        "liver": "MCQ160L",
        "overweight": "MCQ080",
        "stroke": "MCQ160F",
        "thyroid": "MCQ160M",
    },
}
YES_NO = {1: 1, 2: 0}  # 7 (refused) and 9 (don't know) become missing.


def read(name: str) -> pd.DataFrame:
    # pandas reads a SAS zero as 5e-79, so round.
    frame = pd.read_sas(DATA / f"{name}.xpt").round(6)
    return frame.set_index(frame["SEQN"].astype(int))


columns = {name: read(file)[code] for name, (file, code) in MEASURED.items()}
for file, questions in QUESTIONS.items():
    answers = read(file)
    columns |= {name: answers[code].map(YES_NO) for name, code in questions.items()}

BORDERLINE = 3
columns["diabetes"] = read("DIQ_J")["DIQ010"].map(YES_NO | {BORDERLINE: 0})
columns["systolic_bp"] = read("BPX_J")[[f"BPXSY{i}" for i in range(1, 5)]].mean(axis=1).round(2)
items = read("DPQ_J")[[f"DPQ0{i}0" for i in range(1, 10)]]
columns["phq9"] = items[(items <= 3).all(axis=1)].sum(axis=1)
columns["depression"] = (columns["phq9"] >= 10).astype(int)

people = pd.DataFrame(columns)
people[people["age"] >= 20].to_csv(DATA / "nhanes.csv", index_label="seqn")
