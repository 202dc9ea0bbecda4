//! SVG pictures. Each stands alone, with its own styles and no script.

mod canvas;
mod charts;
mod schedule;

pub(super) use self::canvas::escaped;
pub(crate) use self::charts::experiment;
pub(super) use self::charts::{predictions, service, standings};
pub(super) use self::schedule::schedules;
