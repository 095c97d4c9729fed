"""Why a system scores as it does: its calibration and its information, region by region."""
