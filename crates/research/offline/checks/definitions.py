"""Holds the networks, the loss, the vote and DeepLIFT to their definitions."""

import math
import unittest

import torch

import contrastive
import deeplift
import rf


class Definitions(unittest.TestCase):
    def test_rf_has_the_published_size(self) -> None:
        network = rf.build(rf.Shape(log_counts=False, width=32), classes=95).eval()
        self.assertEqual(sum(p.numel() for p in network.parameters()), 1_029_789)
        self.assertEqual(network[:-1](torch.zeros(1, 1, 2, 1800)).shape, (1, 95, 1, 65))

    def test_contributions_add_up_to_the_change_in_the_logit(self) -> None:
        torch.manual_seed(0)
        for log_counts in (False, True):
            network = rf.build(rf.Shape(log_counts, width=4), classes=3).double()
            inputs, baselines = torch.randint(0, 9, (2, 8, 1, 2, 200)).double()
            inputs[..., :50] = baselines[..., :50]
            for _ in range(30):  # Settles batch normalisation, so that no layer is dead.
                network(inputs)
            network.eval()
            shares = deeplift.contributions(network, inputs, baselines, target=1)
            change = (network(inputs) - network(baselines))[:, 1]
            self.assertGreater(change.abs().mean().item(), 1e-3)
            torch.testing.assert_close(shares.sum(dim=(1, 2, 3)), change, rtol=0, atol=1e-6)
            self.assertEqual(shares[..., :50].count_nonzero(), 0)

    def test_the_loss_averages_over_anchors_that_have_a_positive(self) -> None:
        loss = contrastive.Loss(temperature=0.5, classes=3, width=2, proxies=False)
        embeddings = torch.tensor([[2.0, 0.0], [0.0, 3.0], [-1.0, 0.0]])
        expected = (math.log(1 + math.exp(-2)) + math.log(2)) / 2
        self.assertAlmostEqual(float(loss(embeddings, torch.tensor([0, 0, 1]))), expected, 5)
        self.assertEqual(float(loss(embeddings, torch.tensor([0, 1, 2]))), 0)

    def test_one_near_neighbour_outvotes_two_far_ones(self) -> None:
        known = torch.tensor([[1.0, 0.0], [0.6, 0.8], [0.6, -0.8]])
        votes = contrastive.vote(known, torch.tensor([1, 0, 0]), torch.eye(2), classes=2)
        self.assertEqual(votes.tolist(), [1, 0])

    def test_macro_f1_leaves_out_sites_that_never_occur(self) -> None:
        score = contrastive.macro_f1(torch.tensor([0, 1, 1, 1]), torch.tensor([0, 0, 1, 1]), 3)
        self.assertAlmostEqual(score, (2 / 3 + 4 / 5) / 2, 5)
