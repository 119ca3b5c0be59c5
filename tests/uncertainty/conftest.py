import numpy as np
import pytest

import jaxfdc


@pytest.fixture(scope="session")
def rivers():
    """Three good gauges, and three that cannot be fitted."""
    flows = jaxfdc.synthetic_flows(3, 20)
    return flows.assign(empty=np.nan, dry=0.0, stuck=1.0)


@pytest.fixture(scope="session")
def posterior(rivers):
    return jaxfdc.sample(rivers, "kosugi2")


@pytest.fixture(scope="session")
def intervals(rivers):
    with pytest.warns(jaxfdc.JaxfdcWarning, match="At 1 of 6 gauges"):
        return jaxfdc.bootstrap(rivers, "kosugi2")


@pytest.fixture(scope="session")
def empirical_intervals(rivers):
    return jaxfdc.bootstrap(rivers, "empirical")
