//! What a job of `--pipe` or `--pipepart` reads.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::OsText;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Stdin {
    /// A temporary file or named pipe, which is removed once the job has ended.
    Block(OsText),
    /// The first `header_bytes` of a file of the user's, and then a range of its bytes.
    Part { file: OsText, header_bytes: u64, range: Range<u64> },
}
