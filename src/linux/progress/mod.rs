//! A running job's progress, from its position in its input or from what it prints.
//!
//! A job has many open files and prints many numbers. Each is remembered from one reading to the
//! next, and the one that rises is taken as the job's progress.

mod files;
mod printed;

use std::cmp::Reverse;
use std::path::PathBuf;

use nix::unistd::Pid;

use self::files::{FileId, OpenFile};
use self::printed::Fraction;
use crate::ids::JobId;
use crate::record::{Record, Spool, Stream};

/// Output may be data that only looks like progress. So a file position is preferred even after it
/// has stood still for this many readings.
const FILE_GRACE: u32 = 2;
/// At most this many files, and this many printed figures, are remembered.
const MAX_REMEMBERED: usize = 64;

/// The processes and files that may show a job's progress.
pub(super) struct ProgressSources {
    processes: Vec<Pid>,
    /// The files of stderr and stdout.
    outputs: Vec<PathBuf>,
    /// The size of all the job's inputs.
    bytes: Option<f64>,
}

impl ProgressSources {
    pub fn new(record: &Record, job: JobId, processes: Vec<Pid>) -> Self {
        let spec = &record.jobs[job];
        let outcome = &record.outcomes[job];
        let is_readable = record.head.spool != Some(Spool::Compressed);
        let output =
            |stream| record.head.output_path(job, outcome.attempts, stream).filter(|_| is_readable);
        let outputs = [Stream::Err, Stream::Out].into_iter().filter_map(output).collect();
        let bytes = if spec.work.is_none() { record.clues(job).work } else { None };
        Self { processes, outputs, bytes }
    }
}

/// How one share has moved over the readings.
#[derive(Clone, Copy)]
struct Trend {
    share: f64,
    /// The latest reading, counted from 1, that found the share higher. 0 if none has.
    rose_at: u32,
    has_fallen: bool,
}

#[derive(Default)]
struct Trends<Key>(Vec<(Key, Trend)>);

impl<Key: PartialEq> Trends<Key> {
    fn note(&mut self, key: Key, share: f64, reading: u32) -> Trend {
        let mut trend = Trend { share, rose_at: 0, has_fallen: false };
        if let Some(place) = self.0.iter().position(|(known, _)| *known == key) {
            let (_, before) = self.0.remove(place);
            trend.rose_at = if share > before.share { reading } else { before.rose_at };
            trend.has_fallen = before.has_fallen || share < before.share;
        }
        self.0.insert(0, (key, trend));
        self.0.truncate(MAX_REMEMBERED);
        trend
    }
}

/// Reads one job's progress. Reading can block on a disk, so it runs on a separate thread.
#[derive(Default)]
pub(super) struct ProgressReader {
    reading: u32,
    /// `None` stands for all the job's inputs together.
    files: Trends<Option<FileId>>,
    /// The key is the stream, the figure's total, and its index among the figures with that total.
    figures: Trends<(usize, Option<u64>, usize)>,
}

impl ProgressReader {
    /// The share of the job that is done, from 0 to 1.
    pub fn share(&mut self, sources: &ProgressSources) -> Option<f64> {
        self.reading += 1;
        let read = self.choose_file(files::being_read(&sources.processes), sources.bytes);
        if let Some((share, rose_at)) = read
            && rose_at == self.reading
        {
            return Some(share);
        }
        let mut tails: Vec<_> = (sources.outputs.iter().enumerate())
            .filter_map(|(stream, path)| Some((stream, printed::tail(path)?)))
            .collect();
        tails.sort_by_key(|(_, tail)| Reverse(tail.written));
        let lines = tails.iter().map(|(stream, tail)| (*stream, printed::figures(&tail.bytes)));
        match (read, self.choose_printed(lines)) {
            (Some((share, rose_at @ 1..)), Some((_, printed_rose_at)))
                if rose_at + FILE_GRACE >= printed_rose_at =>
            {
                Some(share)
            }
            (read, printed) => printed.or(read).map(|(share, _)| share),
        }
    }

    /// Of the files that moved last, picks the largest. Returns its share and when it moved. A file
    /// that never moved counts only if it is the job's whole input, or one of many inputs.
    fn choose_file(&mut self, open: Vec<OpenFile>, input_bytes: Option<f64>) -> Option<(f64, u32)> {
        let is_one_of_many =
            |file: &OpenFile| input_bytes.is_some_and(|bytes| bytes > 1.5 * file.length as f64);
        let noted = open.into_iter().map(|file| {
            (self.files.note(Some(file.id), file.share_read(), self.reading).rose_at, file)
        });
        let eligible = noted.filter(|(rose_at, file)| {
            *rose_at > 0 || input_bytes == Some(file.length as f64) || is_one_of_many(file)
        });
        let (rose_at, file) = eligible.max_by_key(|(rose_at, file)| (*rose_at, file.length))?;
        if !is_one_of_many(&file) {
            return Some((file.share_read(), rose_at));
        }
        let share = (file.bytes_read_by_process()? as f64 / input_bytes?).min(1.0);
        Some((share, self.files.note(None, share, self.reading).rose_at))
    }

    /// Picks the figure that moved last. Returns its share and the reading at which it moved.
    /// `lines` has the figures of each stream's latest line, most recently written stream first.
    fn choose_printed(
        &mut self,
        lines: impl Iterator<Item = (usize, Vec<Fraction>)>,
    ) -> Option<(f64, u32)> {
        let best = lines.filter_map(|(stream, figures)| self.choose_in_line(stream, &figures));
        // A full progress bar belongs to a stage that is over.
        let best = best.min_by_key(|it| (it.share >= 1.0, Reverse(it.rose_at)))?;
        Some((best.share, best.rose_at))
    }

    /// A figure that only rises beats one that also falls, and a count beats a percentage. Counts
    /// that disagree are ignored until one of them moves.
    fn choose_in_line(&mut self, stream: usize, figures: &[Fraction]) -> Option<Trend> {
        let mut noted = Vec::new();
        for (place, &Fraction { total, share }) in figures.iter().enumerate() {
            let same_total = figures[..place].iter().filter(|other| other.total == total).count();
            noted
                .push((total, self.figures.note((stream, total, same_total), share, self.reading)));
        }
        let rank = |&(total, trend): &(Option<u64>, Trend)| {
            let has_risen = trend.rose_at > 0;
            (has_risen && !trend.has_fallen, has_risen, !trend.has_fallen, total.is_some())
        };
        let best = *noted.iter().min_by_key(|figure| Reverse(rank(figure)))?;
        let disagrees = |other: &(Option<u64>, Trend)| {
            rank(other) == rank(&best) && (other.1.share - best.1.share).abs() > 0.01
        };
        (best.1.rose_at > 0 || !noted.iter().any(disagrees)).then_some(best.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share after each of the `readings`, which are the tails of two streams, the latest first.
    fn printed_shares(readings: &[[&str; 2]]) -> Vec<Option<f64>> {
        let mut reader = ProgressReader::default();
        let read = |tails: &[&str; 2]| {
            reader.reading += 1;
            let lines = tails.iter().map(|tail| printed::figures(tail.as_bytes())).enumerate();
            reader.choose_printed(lines).map(|(share, _)| share)
        };
        readings.iter().map(read).collect()
    }

    #[test]
    fn a_single_line_gives_its_true_share_or_none() {
        for (tail, share) in [
            ("\r 10%|█ | 1/10 [00:01<00:09]\r 25%|██▌ | 2/8 [00:02<00:06, 1.00it/s]", Some(0.25)),
            (" 50%|█████ | 4.5M/9.0M [00:01<00:01, 4MB/s]", Some(0.5)),
            ("[1/4] Building a.o\n\x1b[32m[3/4]\x1b[0m Linking src/a\n", Some(0.75)),
            ("tests/test_a.py ....   [ 12%]\ntests/test_b.py ..", Some(0.12)),
            ("step 10/40, accuracy 93%\n", Some(0.25)),
            ("done 37.5%...\n", Some(0.375)),
            ("Fortschritt 87,5 %", Some(0.875)),
            ("1,024,000  20%  9.1MB/s  0:00:07 (xfr#2, to-chk=8/11)", Some(0.2)),
            ("Epoch 3/4:  50%|#####     | 50/100 [00:01<00:01]", Some(0.625)),
            ("Epoch 2/4\n", Some(0.25)),
            ("Test set: Accuracy: 9500/10000 (95%)", None),
            ("step 3/20 00:01:15", Some(0.15)),
            ("03/17 09:10:01 INFO train [1][  50/1000]", Some(0.05)),
            ("7,500/10,000 rows", Some(0.75)),
            ("Zeile 1.000 / 8.000", Some(0.125)),
            ("ligne 1 000/8 000", Some(0.125)),
            ("frame 30 of 120.", Some(0.25)),
            ("12/24 INFO 50/1000", None),
            ("loss 0.3, acc: 93%, CPU 50%", None),
            ("12/21/2026 up 150%, down -5%, 9/4, a/b, 0/0, nan%, data/1/2, 10.0.0.1/24\n", None),
            ("\0 1/2", None),
            ("1/2\nthat\nwas\nlong\nago\n", None),
        ] {
            assert_eq!(printed_shares(&[[tail, ""]]), [share], "{tail:?}");
        }
    }

    #[test]
    fn the_figure_that_rises_is_believed() {
        let lines = ["shard 2/4 row 10/100", "shard 2/4 row 20/100", "shard 2/4 row 20/100"];
        assert_eq!(printed_shares(&lines.map(|line| [line, ""])), [None, Some(0.2), Some(0.2)]);
        let lines = ["10% done, 9/10 to go", "20% done, 8/10 to go"];
        assert_eq!(printed_shares(&lines.map(|line| [line, ""]))[1], Some(0.2));
    }

    #[test]
    fn a_bar_that_is_full_or_stands_still_does_not_hide_the_other_stream() {
        assert_eq!(printed_shares(&[["100%|##| 3/3", "[25/100]"]]), [Some(0.25)]);
        let readings = [["10%", ""], ["90%", ""], ["90%", "1/8"], ["90%", "2/8"], ["90%", "2/8"]];
        assert_eq!(printed_shares(&readings)[3..], [Some(0.25); 2]);
    }

    #[test]
    fn one_of_many_inputs_counts_at_first_sight() {
        let file = OpenFile { id: (0, 1), pid: Pid::this(), length: 1000, position: 500 };
        let (share, _) = ProgressReader::default().choose_file(vec![file], Some(1e15)).unwrap();
        assert!(share > 0.0 && share < 0.01, "{share}");
    }

    #[test]
    fn the_file_that_moves_beats_a_larger_one() {
        let mut reader = ProgressReader::default();
        let shares = [100, 200, 200].map(|position| {
            reader.reading += 1;
            let file = |inode, length, position| OpenFile {
                id: (0, inode),
                pid: Pid::this(),
                length,
                position,
            };
            let open = vec![file(1, 9000, 8000), file(2, 400, position)];
            reader.choose_file(open, None).map(|(share, _)| share)
        });
        assert_eq!(shares, [None, Some(0.5), Some(0.5)]);
    }
}
