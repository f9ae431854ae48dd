import pytest

from torch_dagger.io import read_network


@pytest.fixture
def save(tmp_path):
    def save(content, name="network.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content, **options: read_network(save(content), **options)


@pytest.fixture
def edges_of():
    def edges_of(network):
        found = network.matrix.tocoo()
        names = network.labels
        triples = zip(found.row, found.col, found.data, strict=True)
        return {(names[j], names[i]): weight for i, j, weight in triples}

    return edges_of
