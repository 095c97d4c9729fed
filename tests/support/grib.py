"""Small GRIB files, written message by message with ecCodes."""

import eccodes
import numpy as np
import pandas as pd

LATITUDES, LONGITUDES = [51.0, 50.0], [0.0, 1.0]
_GRID = {
    "Ni": 2,
    "Nj": 2,
    "latitudeOfFirstGridPointInDegrees": LATITUDES[0],
    "latitudeOfLastGridPointInDegrees": LATITUDES[-1],
    "longitudeOfFirstGridPointInDegrees": LONGITUDES[0],
    "longitudeOfLastGridPointInDegrees": LONGITUDES[-1],
    "iDirectionIncrementInDegrees": 1,
    "jDirectionIncrementInDegrees": 1,
}


def write_grib(path, messages, edition=2):
    """Each message is its values (one, or latitudes by longitudes; NaN is missing) and its keys."""
    with open(path, "wb") as file:
        for values, keys in messages:
            field = np.broadcast_to(
                np.asarray(values, float), (keys.get("Nj", 2), keys.get("Ni", 2))
            ).ravel()
            holes = {"bitmapPresent": 1} if np.isnan(field).any() else {}
            handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
            for key, setting in {**_GRID, **keys, "bitsPerValue": 24, **holes}.items():
                eccodes.codes_set(handle, key, setting)
            eccodes.codes_set_values(handle, np.nan_to_num(field, nan=9999))
            eccodes.codes_write(handle, file)
            eccodes.codes_release(handle)


def _started(start):
    start = pd.Timestamp(start)
    return {"dataDate": int(f"{start:%Y%m%d}"), "dataTime": int(f"{start:%H%M}")}


def temperature(values, start, hours=0, member=None):
    """The variable t2m. Member 0 is the control, which GRIB marks as another type of data."""
    keys = {"paramId": 167, **_started(start), "step": int(hours)}
    if member is None:
        return values, keys
    kind = {"typeOfProcessedData": "pf" if member else "cf", "perturbationNumber": int(member)}
    return values, {
        "productDefinitionTemplateNumber": 1,
        **keys,
        **kind,
        "deleteLocalDefinition": 1,
    }


def rain(values, start, first, last, statistic="accum"):
    """The variable tp, from the `first` to the `last` hour of a run."""
    window = {"paramId": 228228, "stepType": statistic, "stepRange": f"{first}-{last}"}
    return values, {**_started(start), "productDefinitionTemplateNumber": 8, **window}


def monthly_mean(values, start, month):
    """A seasonal forecast of t2m in edition 1, whose step runs to the end of its month."""
    month = pd.Period(month, "M")
    hours = ((month + 1).start_time - pd.Timestamp(start)) // pd.Timedelta(hours=1)
    local = {"setLocalDefinition": 1, "localDefinitionNumber": 16}
    mars = {"marsStream": "msmm", "marsType": "fcmean", "paramId": 167}
    step = {"timeRangeIndicator": 10, "step": hours, "verifyingMonth": int(month.strftime("%Y%m"))}
    return values, {**local, **mars, **_started(start), **step}
