"""Every result has the one face."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxfdc

FLOWS = jaxfdc.synthetic_flows(3, 6).set_axis(["=<Łódź>", "007", "empty"], axis=1)
FLOWS["empty"] = np.nan
STUDIES = {
    "Fits": lambda flows: jaxfdc.fit(flows, "kosugi2"),
    "Bootstrap": lambda flows: jaxfdc.bootstrap(flows, "kosugi2", replicates=40),
    "Posterior": lambda flows: jaxfdc.sample(flows, "kosugi2", draws=16, warmup=10),
    "Scenarios": lambda flows: jaxfdc.make_scenarios(flows, center=[0.8, 0.9]),
    "Correction": lambda flows: jaxfdc.correct(flows**0.8, FLOWS),
    "Change": lambda flows: jaxfdc.change(flows, FLOWS / 2, replicates=40),
    "Extension": lambda flows: jaxfdc.extend(flows[:730], FLOWS),
}


@pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")
@pytest.mark.parametrize("name", STUDIES)
def test_a_result_saves_loads_joins_and_shows(name, tmp_path):
    kind, study = getattr(jaxfdc, name), STUDIES[name]
    result = study(FLOWS)
    result.save(tmp_path / "result.nc")
    loaded = kind.load(tmp_path / "result.nc")
    assert loaded == result != study(FLOWS.iloc[:, :2])
    assert kind.concat([study(FLOWS.iloc[:, :2]), study(FLOWS.iloc[:, 2:])]) == result
    assert set(loaded.to_frame()["status"]) <= set(jaxfdc.Status)
    assert list(loaded.to_xarray()["gauge"].values) == list(FLOWS)
    assert "=<Łódź>" in repr(loaded) and "=&lt;Łódź&gt;" in loaded._repr_html_()
    assert np.ravel([loaded.plot()])[0].figure.axes
    plt.close("all")
