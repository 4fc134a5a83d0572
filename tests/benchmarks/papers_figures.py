"""The figures that the papers report."""

# Aquinas and Ramya, Table 1: the means of CR and PRD over their ten PTB records.
AQUINAS = {"turning-point": (2.0, 0.0), "aztec": (1.434, 71.10), "fan": (2.003, 0.134)}

# Alesanco et al., Table 1: added noise in µV -> estimated noise, RMS error of the output, SNR gain, CR.
ALESANCO_DENOISING = {10: (9.8, 5.9, 4.6, 54), 20: (19.1, 10.1, 5.9, 74), 30: (28.4, 14.4, 6.3, 90)}

# Table 2: record -> CR at each RMS error.
ALESANCO_RMS_UV = (10, 20, 30, 40)
ALESANCO_CR = {
    100: (9.8, 35.5, 81, 170),
    103: (9.3, 38, 83.5, 157),
    109: (4.9, 14.1, 25, 40.3),
    111: (3.5, 16.1, 37.4, 67),
    117: (6.4, 30.3, 80.4, 158.6),
    119: (5.7, 15, 25.3, 42.6),
}

# Table 3: record, PRD, CR.
ALESANCO_FIRST_LEAD = [(100, 6.0, 38.6), (100, 6.6, 46.8), (117, 3.6, 103), (119, 3.6, 26.2)]

# Negoita and Goras, Tables 1 and 2.
NEGOITA_CR, NEGOITA_PRD, NEGOITA_PRDN, NEGOITA_RMS, NEGOITA_CR_BEFORE_LZW = 18.27, 1.17, 17.37, 11.35, 7.42

# Table 3: record -> CR, PRD.
NEGOITA_RECORDS = {
    100: (20.05, 0.44),
    101: (18.03, 2.02),
    102: (16.65, 0.55),
    103: (24.62, 0.62),
    104: (14.28, 0.82),
    105: (24.71, 1.06),
    106: (16.47, 0.91),
    115: (18.76, 1.86),
    117: (12.74, 0.61),
    118: (11.73, 1.19),
    119: (18.72, 1.03),
    201: (19.85, 0.98),
    202: (15.54, 0.87),
    205: (14.25, 0.40),
    207: (17.37, 0.43),
    208: (20.58, 1.97),
    209: (18.12, 0.95),
    212: (19.25, 1.13),
    213: (19.19, 0.90),
    214: (22.62, 2.94),
    215: (13.59, 1.08),
    217: (34.00, 4.13),
    219: (21.05, 0.92),
    232: (6.37, 0.30),
}

# Table 4: k -> mean CR, mean PRD.
NEGOITA_K = {
    1.5: (15.48, 1.09),
    1.6: (15.95, 1.12),
    1.7: (16.60, 1.14),
    1.8: (17.30, 1.14),
    1.9: (17.76, 1.15),
    2.0: (18.27, 1.17),
    2.1: (19.12, 1.18),
    2.2: (20.11, 1.22),
    2.3: (20.50, 1.23),
    2.4: (21.29, 1.24),
    2.5: (22.01, 1.28),
}

# Nandi and Aditya: wavelet -> CR, PRD as a fraction.
NANDI = {
    "haar": (6.0, 0.343),
    "bior4.4": (2.3, 0.340),
    "db5": (2.2, 0.342),
    "db2": (4.8, 0.343),
    "coif1": (4.1, 0.353),
}

# Jha and Kolekar, the last row of Table 1.
JHA_CR, JHA_PRD, JHA_PRDN = 44.0, 0.36, 5.87
