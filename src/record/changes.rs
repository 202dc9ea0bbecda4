//! What has happened in a batch since its subscribers were last told.

use std::collections::BTreeSet;

use crate::ids::JobId;

#[derive(Debug, Default)]
pub(crate) struct Changes {
    /// The jobs whose outcomes have changed in any way.
    pub changed: BTreeSet<JobId>,
    /// In the order in which they happened.
    pub milestones: Vec<(JobId, Milestone)>,
    /// The number of new jobs at the end of the record.
    pub added: usize,
}

/// A step in a job's life, which becomes one event. Attempts count from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Milestone {
    Started { attempt: u32 },
    AttemptEnded { attempt: u32 },
    Ended,
}
