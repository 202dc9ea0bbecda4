//! How much input is accepted. docs/workload.md states the same figures.

pub(crate) const MAX_JOBS: usize = 200_000;
/// Those from patterns in `after`, and also those from files.
pub(super) const MAX_DEPENDENCIES: usize = 2_000_000;
pub(crate) const MAX_FILE_BYTES: usize = 32 << 20;
pub(super) const MAX_DEPTH: usize = 32;
/// Keys and values, with every alias expanded.
pub(super) const MAX_VALUES: usize = 4_000_000;
/// Text, with every alias expanded and the defaults copied to each job.
pub(crate) const MAX_TEXT_BYTES: usize = 128 << 20;
/// The longest argument or environment variable that Linux accepts (`MAX_ARG_STRLEN`, less the
/// NUL).
pub(crate) const MAX_ARGUMENT_BYTES: usize = (128 << 10) - 1;
/// A block of `--pipe`, and so a record. docs/each.md states this one.
pub(crate) const MAX_BLOCK_BYTES: usize = 2 << 30;
