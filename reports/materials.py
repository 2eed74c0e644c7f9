"""Materials by name, for readers who do not know their codes."""

from pipefit.datasets.intake import headers, labels
from pipefit.fitting.breaks.fit import NetworkFit

_NAMES = {
    **{code: names[0] for code, names in labels.MATERIALS.items()},
    "PVCO": "oriented polyvinyl chloride",
    "PVCB": "biaxial polyvinyl chloride",
    "PVCF": "fusible polyvinyl chloride",
    "UPVC": "unplasticised polyvinyl chloride",
    "MDPE": "medium density polyethylene",
    "CIP": "cast iron",
    "DIP": "ductile iron",
    "DICL": "cement-lined ductile iron",
    "CICL": "cement-lined cast iron",
    "ACP": "asbestos cement",
    "CPP": "concrete pressure pipe",
    "PCCP": "prestressed concrete",
    "CONC": "concrete",
    "STL": "steel",
    "GALV": "galvanised steel",
    "GRP": "glass-reinforced plastic",
    "CU": "copper",
}


def name(material: str) -> str:
    """Any other label is the user's own, and stays."""
    parts = material.upper().split(" IN ")
    is_known = all(part in _NAMES for part in parts)
    return " in ".join(_NAMES[part] for part in parts) if is_known else material


def of_groups(fit: NetworkFit) -> dict[str, str]:
    """A code is named only in a column of materials: a ward may be called ST too."""
    is_material = [
        headers.key(by).startswith("mat") or "material" in headers.key(by)
        for by in fit.details.columns.group_by
    ]

    def named(group: str) -> str:
        parts = group.split("/")
        if len(parts) != len(is_material):
            return name(group) if not is_material else group
        pairs = zip(parts, is_material, strict=True)
        return "/".join(name(part) if is_code else part for part, is_code in pairs)

    return {group: named(group) for group in fit.groups}
