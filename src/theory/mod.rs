//! What is known without running anything: the offline optimum and the paper's bounds.

pub(crate) mod bounds;
pub(crate) mod optimum;
pub(crate) mod problem;
mod sidney;
mod subsets;
pub(crate) mod tails;
