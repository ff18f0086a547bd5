//! The signature count: how many ways one opening can look, from the plan alone.

use super::plan::Plan;
use super::rates::Rates;
use super::units::Micros;

impl Plan {
    /// At most so many signatures can show in the first `horizon` of one opening of the tree, until
    /// its return to the idle rate. A plan without a tree is counted until its first stop, and less
    /// tightly. `None` is more than 128 bits hold. The plan must be valid.
    pub fn signature_count(&self, horizon: Micros) -> Option<u128> {
        if let Some(tree) = &self.tree {
            let beyond = |rates: Rates, left| {
                self.steady.as_ref().map_or(Some(1), |steady| steady.signatures(rates, left))
            };
            // A switch can end any path that is open then, and each goes on in the set's subtree.
            let mut switches = self.switches().iter().filter(|s| s.handover(self.lead) < horizon);
            return switches.try_fold(tree.signatures(horizon, beyond)?, |paths, switch| {
                let at = switch.handover(self.lead);
                let onward =
                    self.subtrees.as_ref()?.of(switch.set)?.signatures(horizon - at, beyond)?;
                paths.checked_add(onward.checked_mul(tree.in_force_before(at).count() as u128)?)
            });
        }
        let lifted = self.bulk.iter().flat_map(|bulk| bulk.steps.iter().copied());
        let chosen = self.possible_rates().into_iter().map(|rates| rates.down);
        let fastest_down = chosen.chain(lifted).min()?;
        let switches = self.switches().iter().filter(|s| s.safe_time + self.lead < horizon);
        let choices = [
            self.stop.map_or(Some(1), |stop| Some(stop.signatures(horizon, fastest_down))),
            self.stages.as_ref().map_or(Some(1), |stages| stages.signatures(horizon)),
            Some(1 + switches.count() as u128),
            self.bulk.as_ref().map_or(Some(1), |bulk| bulk.signatures(horizon)),
        ];
        choices.into_iter().try_fold(1, |product: u128, choices| product.checked_mul(choices?))
    }
}
