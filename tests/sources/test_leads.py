import pytest

from ecgarc.sources.leads import is_ecg, millivolts

ECG = (
    "I,II,III,aVR,aVL,aVF,V1,V6,V4R,MLII,MCL1,CM5,vx,X,C1,ch1,col 0,sig 0,,Lead II,ECG,EKG,ECG ECG1,ECG II,ECG1-ECG2,"
    "EKG2,EEG EKG1-REF,ECG chest,ECG LL-RA,Chest V1,chest lead,Direct_1,ES,val,data 3,"
    "Rhythm II,rhythm strip,ECG_Raw,ECG_Clean"
)
OTHER = (
    "EEG Fp1,EEG Fpz-Cz,EEG(sec),REF_EEG REF_EEG,EOG VEOG_I,EOG(L),VEOG,DIG DTRIG,Status,EXG1,C3-M2,C4:A1,C3A2,C3-REF,"
    "F4-M1,O2-M1,Fp1.,T10,E1-M2,E2,M1,LOC-A2,ROC,Chin1-Chin2,EMG submental,Leg/L,L Leg,RLeg,Left Leg,LAT,THOR RES,"
    "ABDO RES,Chest,NEW AIR,Airflow,CFlow,Therm,Cannula,Snore,Resp oro-nasal,RIP Sum,SaO2,OX stat,Pleth,Position,"
    "Event marker,Photic,DC01,HeartRate,Heart Rate,ECG rate,ECG RR,ECG-derived resp,ECG quality,time,"
    "label,Class,rhythm,target,mask,beat_type,BeatType,lead_off,LeadsOff,bpm,R_peak,rpeaks,ECG_R_Peaks,ECG_Quality,"
    "ECG_P_Onsets,ECG_Phase_Atrial,ecg_label,artefact,RSP100C"
)


def test_ecg_names():
    assert [name for name in ECG.split(",") if not (is_ecg(name, "uV") and is_ecg(name, ""))] == []


def test_other_names():
    assert [name for name in OTHER.split(",") if is_ecg(name, "uV") or is_ecg(name, "")] == []


@pytest.mark.parametrize("units", ["mmHg", "%", "bpm", "NU", "Boolean"])
def test_only_volts_are_ecg(units):
    assert millivolts(units) is None
    assert not is_ecg("ECG", units)


def test_spellings_of_volts():
    spellings = ["V", "mV ", "uV", "µV", "μV", "microvolts", "Millivolt", "nV"]
    assert list(map(millivolts, spellings)) == [1e3, 1, 1e-3, 1e-3, 1e-3, 1e-3, 1, 1e-6]
