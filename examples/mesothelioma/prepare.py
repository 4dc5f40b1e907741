"""Give the published mesothelioma table the short column names that analysis.toml uses."""

from pathlib import Path

import pandas as pd

DATA = Path(__file__).parents[1] / "data"
NAMES = {
    "class of diagnosis": "mesothelioma",
    "ache on chest": "chest_ache",
    "dyspnoea": "dyspnoea",
    "performance status": "performance_status",
    "keep side": "lung_side",
    "cell count (WBC)": "wcc",
    "platelet count (PLT)": "platelets",
    "sedimentation": "sedimentation",
    "albumin": "albumin",
    "glucose": "glucose",
    "pleural lactic dehydrogenise": "pld",
    "pleural protein": "pleural_protein",
    "pleural thickness on tomography": "pleural_thickness",
}

published = pd.read_csv(DATA / "Mesothelioma_data_set_33features.csv")
published[list(NAMES)].rename(columns=NAMES).to_csv(DATA / "mesothelioma.csv", index=False)
