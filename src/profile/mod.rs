//! The profile format and the built-in profiles.

mod figures;

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
pub use figures::{Estimate, Figures};

use crate::shaper::Plan;

pub struct Profile {
    pub plan: Arc<Plan>,
}

impl Profile {
    pub fn load(name: &str) -> Result<Self> {
        let parameters = name.strip_prefix("tamaraw-").unwrap_or("40-12-100");
        let (rates, multiple) = parameters.rsplit_once('-').ok_or_else(|| anyhow!("no L"))?;
        let plan = Plan::tamaraw(rates.parse()?, multiple.parse().context("L")?);
        plan.validate()?;
        Ok(Self { plan: Arc::new(plan) })
    }
}
