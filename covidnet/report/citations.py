"""The works that a methods paragraph may cite, by the words in which it does."""

CORPORA = {
    "Coswara": "Sharma et al. 2020",
    "DiCOVA-1": "Muguli et al. 2021",
    "DiCOVA-2": "Sharma et al. 2022",
    "COUGHVID": "Orlandic et al. 2021",
    "Cambridge": "Brown et al. 2020",
    "UK": "Coppock et al. 2024",
    "SPRSound": "Zhang et al. 2022",
    "CirCor": "Oliveira et al. 2022",
    "ICBHI 2017": "Rocha et al. 2019",
    "PhysioNet 2016": "Liu et al. 2016",
}
TITLES = {
    "Brown et al. 2020": "Exploring automatic diagnosis of COVID-19 from crowdsourced respiratory sound data",
    "Chen and Guestrin 2016": "XGBoost: a scalable tree boosting system",
    "Cheuk et al. 2020": (
        "nnAudio: an on-the-fly GPU audio to spectrogram conversion toolbox using 1D convolutional neural networks"
    ),
    "Cho et al. 2014": "Learning phrase representations using RNN encoder-decoder for statistical machine translation",
    "Coppock et al. 2024": (
        "Audio-based AI classifiers show no evidence of improved COVID-19 screening over simple symptoms checkers"
    ),
    "Davis and Mermelstein 1980": (
        "Comparison of parametric representations for monosyllabic word recognition in continuously spoken sentences"
    ),
    "Eyben et al. 2016": (
        "The Geneva minimalistic acoustic parameter set (GeMAPS) for voice research and affective computing"
    ),
    "Grant et al. 2021": "Rapid and scalable COVID-19 screening using speech, breath, and cough recordings",
    "Hermansky and Morgan 1994": "RASTA processing of speech",
    "Hershey et al. 2017": "CNN architectures for large-scale audio classification",
    "Hochreiter and Schmidhuber 1997": "Long short-term memory",
    "Jadoul et al. 2018": "Introducing Parselmouth: a Python interface to Praat",
    "Kamble et al. 2022": "Exploring auditory acoustic features for the diagnosis of COVID-19",
    "Liu et al. 2016": "An open access database for the evaluation of heart sound algorithms",
    "Meister et al. 2021": "Audio feature ranking for sound-based COVID-19 patient detection",
    "Mesaros et al. 2016": "Metrics for polyphonic sound event detection",
    "Mouawad et al. 2021": "Robust detection of COVID-19 in cough sounds",
    "Muguli et al. 2021": "DiCOVA challenge: dataset, task, and baseline system for COVID-19 diagnosis using acoustics",
    "Oliveira et al. 2022": "The CirCor DigiScope dataset: from murmur detection to murmur classification",
    "Orlandic et al. 2021": (
        "The COUGHVID crowdsourcing dataset, a corpus for the study of large-scale cough analysis algorithms"
    ),
    "Radford et al. 2023": "Robust speech recognition via large-scale weak supervision",
    "Rocha et al. 2019": "An open access database for the evaluation of respiratory sound classification algorithms",
    "Sharma et al. 2020": "Coswara: a database of breathing, cough, and voice sounds for COVID-19 diagnosis",
    "Sharma et al. 2022": (
        "The second DiCOVA challenge: dataset and performance analysis for diagnosis of COVID-19 using acoustics"
    ),
    "Todisco et al. 2017": (
        "Constant Q cepstral coefficients: a spoofing countermeasure for automatic speaker verification"
    ),
    "Zhang et al. 2022": "SPRSound: open-source SJTU paediatric respiratory sound database",
}
