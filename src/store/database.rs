//! Opening a versioned SQLite file without harming one that is newer or damaged.

use std::error::Error;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::Duration;

use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use rusqlite::{Connection, ErrorCode, Params, Row, TransactionBehavior};
use serde::de::DeserializeOwned;

use super::Home;
use crate::error::{Context, Result};

/// "soon", in the header of each of our files.
const APPLICATION_ID: i32 = 0x736f_6f6e;
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) const MOVE_AWAY_HINT: &str = "(the file is left as it is; move it away to start afresh)";

/// A result whose error does not name the database file yet.
pub(super) type DbResult<T> = Result<T, Box<dyn Error>>;

/// Takes the schema from one version to the next, and never changes once released.
pub(super) type Migration = fn(&Connection, &Home) -> DbResult<()>;

pub(super) struct Database {
    connection: Connection,
    path: PathBuf,
}

impl Database {
    /// The current version is the number of `migrations`.
    pub fn open(home: &Home, name: &str, migrations: &[Migration]) -> Result<Self> {
        let path = home.file(name);
        let open = || -> DbResult<Connection> {
            // SQLite gives its side files the permissions of this one. Closing a second
            // descriptor would drop the locks of a connection that this process already has.
            if !path.exists() {
                home.private_file(name)?;
            }
            let mut connection = Connection::open(&path)?;
            connection.busy_timeout(BUSY_TIMEOUT)?;
            connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
            if version(&connection, migrations.len())? < migrations.len() {
                migrate(&mut connection, home, migrations)?;
            }
            connection.pragma_update(None, "synchronous", "NORMAL")?;
            Ok(connection)
        };
        let connection = open().map_err(|cause| {
            match cause.downcast_ref().and_then(rusqlite::Error::sqlite_error_code) {
                Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt) => {
                    format!("{cause} {MOVE_AWAY_HINT}")
                }
                _ => cause.to_string(),
            }
        });
        let connection = connection.or_fail(|| format!("cannot use {}", path.display()))?;
        Ok(Self { connection, path })
    }

    pub fn make_durable(&self) -> Result<()> {
        let set = self.connection.pragma_update(None, "synchronous", "FULL");
        set.or_fail(|| format!("cannot use {}", self.path.display()))
    }

    /// Moves the write-ahead log into the file and frees its space, unless a reader prevents that.
    pub fn empty_log(&self) {
        let _ = self.connection.pragma_update(None, "wal_checkpoint", "TRUNCATE");
    }

    /// Rewrites the file without its unused pages, if those are many. Other writers wait meanwhile,
    /// so a file with much data is left as it is.
    pub fn compact(&self) {
        const MAX_USED_BYTES: i64 = 256 << 20;
        let query = "SELECT freelist_count * page_size, (page_count - freelist_count) * page_size
                     FROM pragma_freelist_count, pragma_page_count, pragma_page_size";
        let sizes = self.connection.query_row(query, [], |row| <(i64, i64)>::try_from(row));
        if sizes.is_ok_and(|(unused, used)| 4 * unused > used && used < MAX_USED_BYTES) {
            self.empty_log();
            let _ = self.connection.execute_batch("VACUUM");
            self.empty_log();
        }
    }

    /// Runs `work` in a read transaction.
    pub fn read<T>(&self, work: impl FnOnce(&Connection) -> DbResult<T>) -> Result<T> {
        let attempt = || work(&*self.connection.unchecked_transaction()?);
        attempt().or_fail(|| format!("cannot read {}", self.path.display()))
    }

    /// Runs `work` in a write transaction.
    pub fn write<T>(&mut self, work: impl FnOnce(&Connection) -> DbResult<T>) -> Result<T> {
        let attempt = || -> DbResult<T> {
            let transaction =
                self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let value = work(&transaction)?;
            transaction.commit()?;
            self.connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
            Ok(value)
        };
        attempt().or_fail(|| format!("cannot write to {}", self.path.display()))
    }
}

/// Runs a cached prepared statement, and returns the number of changed rows.
pub(super) fn execute(db: &Connection, sql: &str, params: impl Params) -> DbResult<usize> {
    Ok(db.prepare_cached(sql)?.execute(params)?)
}

/// Runs a query, and returns each row as a tuple.
pub(super) fn rows<T>(db: &Connection, sql: &str, params: impl Params) -> DbResult<Vec<T>>
where
    T: for<'a> TryFrom<&'a Row<'a>, Error = rusqlite::Error>,
{
    let mut select = db.prepare_cached(sql)?;
    Ok(select.query_map(params, |row| T::try_from(row))?.collect::<Result<_, _>>()?)
}

/// Parses the JSON list that a query finds. Without a row, the list is empty.
pub(super) fn json_list<T: DeserializeOwned>(
    db: &Connection,
    sql: &str,
    params: impl Params,
) -> DbResult<Vec<T>> {
    let Some((json,)) = rows::<(String,)>(db, sql, params)?.pop() else { return Ok(Vec::new()) };
    Ok(serde_json::from_str(&json)?)
}

fn version(connection: &Connection, known: usize) -> DbResult<usize> {
    let header = "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_schema)
                  FROM pragma_user_version, pragma_application_id";
    match connection.query_row(header, [], |row| <(u32, i32, u32)>::try_from(row))? {
        (version, ..) if version as usize > known => Err(format!(
            "it has format {version}, from a newer soonest, and this one reads up to {known}; upgrade soonest {MOVE_AWAY_HINT}"
        )
        .into()),
        (0, 0, 0) => Ok(0),
        (version @ 1.., APPLICATION_ID, _) => Ok(version as usize),
        _ => Err(format!("it is not soonest's {MOVE_AWAY_HINT}").into()),
    }
}

fn migrate(connection: &mut Connection, home: &Home, migrations: &[Migration]) -> DbResult<()> {
    // SQLite does not wait for this lock, which another first run may hold.
    let is_busy =
        |error: &rusqlite::Error| error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy);
    for tries_left in (0..500).rev() {
        match connection.pragma_update(None, "journal_mode", "WAL") {
            Ok(()) => break,
            Err(error) if tries_left > 0 && is_busy(&error) => sleep(BUSY_TIMEOUT / 500),
            Err(error) => return Err(error.into()),
        }
    }
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    for migration in &migrations[version(&transaction, migrations.len())?..] {
        migration(&transaction, home)?;
    }
    transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
    transaction.pragma_update(None, "user_version", migrations.len() as u32)?;
    Ok(transaction.commit()?)
}
