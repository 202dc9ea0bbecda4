//! What a run prints and writes while it goes on: its jobs' output, job log, results and progress.
//!
//! Each of these is a subscriber to the run's events, and has a thread of its own.

pub(crate) mod exports;
mod job_output;
mod job_warnings;
pub(crate) mod joblog;
mod joblog_writer;
mod latest_line;
mod output_file;
mod printer;
pub(crate) mod progress;
mod results;
mod results_table;
mod resume;
pub(crate) mod screen;
pub(crate) mod streams;
mod tail;
mod undelivered;

pub(crate) use self::joblog_writer::JobLog;
pub(crate) use self::printer::{PrintOptions, Printer, PrinterProgress, remove_stdin_files};
pub(crate) use self::results::ResultsWriter;
pub(crate) use self::resume::{ResumeFilter, failed_commands};
pub(crate) use self::tail::{Extent, FileTail, can_drain};
