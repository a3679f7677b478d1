"""The solver against two independent ones from the benchmarks: SCIP, and plain enumeration."""

from dataclasses import replace

import numpy as np
import peers
from make_network import network
from solver import batches_of, our_profits, peer_profits, sample

from consignflow.model.paper.mathematics import PaperMathematics


def test_scip_finds_the_same_profit():
    lines = sample(3)
    np.testing.assert_allclose(our_profits(lines), peer_profits(peers.scip, lines), 1e-5)


def test_the_enumeration_agrees_within_its_own_limits():
    (batch,) = batches_of(network(10, 100, 0))
    rules = batch.mathematics.rules._replace(
        max_shipments=peers.ENUMERATED_SHIPMENTS, max_payments=peers.ENUMERATED_PAYMENTS
    )
    ours = our_profits(replace(batch, mathematics=PaperMathematics(rules)))
    np.testing.assert_allclose(ours, peer_profits(peers.enumeration, batch), 1e-12)
