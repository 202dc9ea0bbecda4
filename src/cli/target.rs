//! `BATCH` and `BATCH/JOB` on the command line.

pub(super) fn batch_id(text: &str) -> Result<u64, String> {
    text.parse::<u32>()
        .map(u64::from)
        .map_err(|_| "a batch is a number; `soonest status` lists them".to_owned())
}
