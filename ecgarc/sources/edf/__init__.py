from ecgarc.sources.contract import Format, Found

FORMAT = Format(describe=lambda folder, names, hints: Found(names))
