//! What is known without running anything: the offline optimum and the paper's bounds.

pub(crate) mod bounds;
pub(crate) mod optimum;
pub(crate) mod tails;
