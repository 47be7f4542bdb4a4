//! RocksDB's options and files, and the inspection that comes before it may change any of them.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use rocksdb::{BlockBasedOptions, Cache, DB, DBCompressionType, DBRecoveryMode, LogLevel, Options};

use crate::{StorageError, log, watermark};

/// RocksDB's folder in the data directory.
pub(crate) const FOLDER: &str = "db";
const MEMTABLE_BYTES: usize = 8 << 20;
const CACHE_BYTES: usize = 16 << 20;
/// This gives about one false positive in a hundred.
const BLOOM_BITS_PER_KEY: f64 = 10.0;
/// Fixed, so that a build on the bundled RocksDB and one on a system's read each other's files.
const TABLE_FORMAT: i32 = 5;
const TABLES_PER_COMPACTION: i32 = 10;
const FIRST_LEVEL_BYTES: u64 = 16 << 20;
const FIRST_LEVEL_FILE_BYTES: u64 = 4 << 20;
const MAX_OPEN_FILES: i32 = 256;
const MAX_MANIFEST_BYTES: usize = 4 << 20;
/// The size of one file of RocksDB's own messages.
const MAX_INFO_LOG_BYTES: usize = 1 << 20;

/// Each value of 256 KiB or more gets a file of its own, so that no compaction copies it. The file
/// goes when the compaction that drops its record ends.
const LONG_VALUES: [(&str, &str); 3] =
    [("enable_blob_files", "true"), ("min_blob_size", "262144"), ("blob_file_size", "262144")];

fn options() -> Options {
    let mut table = BlockBasedOptions::default();
    table.set_block_cache(&Cache::new_lru_cache(CACHE_BYTES));
    table.set_bloom_filter(BLOOM_BITS_PER_KEY, false);
    table.set_format_version(TABLE_FORMAT);
    let mut options = Options::default();
    options.set_block_based_table_factory(&table);
    options.set_compression_type(DBCompressionType::None);
    // This drops whatever follows a fault in the log. `inspect` sees to it that none was synced.
    options.set_wal_recovery_mode(DBRecoveryMode::PointInTime);
    options.set_write_buffer_size(MEMTABLE_BYTES);
    // Long values fill a memtable and leave a small table. Each compaction of those rewrites all of the
    // first level, so they are taken in larger groups, and that level is kept small.
    options.set_level_zero_file_num_compaction_trigger(TABLES_PER_COMPACTION);
    options.set_max_bytes_for_level_base(FIRST_LEVEL_BYTES);
    options.set_target_file_size_base(FIRST_LEVEL_FILE_BYTES);
    options.set_target_file_size_multiplier(2);
    // Otherwise a log in which a start found no whole record stays for six hours, through a purge.
    options.set_delete_obsolete_files_period_micros(0);
    options.set_max_open_files(MAX_OPEN_FILES);
    options.set_max_manifest_file_size(MAX_MANIFEST_BYTES);
    options.set_log_level(LogLevel::Warn);
    options.set_max_log_file_size(MAX_INFO_LOG_BYTES);
    options.set_keep_log_file_num(2);
    options.set_stats_dump_period_sec(0);
    options
}

pub(crate) fn create(directory: &Path) -> Result<(), StorageError> {
    let mut options = options();
    options.create_if_missing(true);
    DB::open(&options, directory.join(FOLDER)).map(drop).map_err(StorageError::from_rocksdb)
}

/// Opens for writing. Only after [`inspect`].
pub(crate) fn open(directory: &Path) -> Result<DB, StorageError> {
    let engine =
        DB::open(&options(), directory.join(FOLDER)).map_err(StorageError::from_rocksdb)?;
    // A system's RocksDB may be too old to know them, and is then only slower.
    _ = engine.set_options(&LONG_VALUES);
    Ok(engine)
}

/// Opens without changing any file, and checks that no synced write is missing.
pub(crate) fn inspect(directory: &Path) -> Result<DB, StorageError> {
    let current = directory.join(FOLDER).join("CURRENT");
    if unless_missing(&current, File::open(&current))?.is_none() {
        return Err(StorageError::Missing(directory.to_owned()));
    }
    let (mut synced, mut log_with_gap) = (watermark::read(directory)?, None);
    // RocksDB would call a file that it may not read missing, or corrupt.
    for path in files(directory)?.into_iter().filter(|path| holds_data(path)) {
        if let Some(file) = unless_missing(&path, File::open(&path))?.filter(|_| is_log(&path)) {
            let survey = log::survey(file).map_err(StorageError::at(&path))?;
            synced = synced.max(survey.synced);
            log_with_gap = log_with_gap.or(survey.has_gap.then_some(path));
        }
    }
    let engine = DB::open_for_read_only(&options(), directory.join(FOLDER), false)
        .map_err(StorageError::from_rocksdb)?;
    match (log_with_gap, synced.saturating_sub(engine.latest_sequence_number())) {
        (Some(log), _) => {
            Err(StorageError::Damaged(format!("a synced write in {} has changed", log.display())))
        }
        (None, 0) => Ok(engine),
        (None, lost) => Err(StorageError::LostWrites(lost)),
    }
}

/// RocksDB's files, with the numbered ones from the oldest.
pub(crate) fn files(directory: &Path) -> Result<Vec<PathBuf>, StorageError> {
    let folder = directory.join(FOLDER);
    let mut paths: Vec<_> = std::fs::read_dir(&folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect())
        .map_err(StorageError::at(&folder))?;
    paths.sort_by_cached_key(|path| (path.as_os_str().len(), path.clone()));
    Ok(paths)
}

pub(crate) fn is_log(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "log")
}

pub(crate) fn is_table(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "sst")
}

fn holds_data(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    is_log(path)
        || is_table(path)
        || name.ends_with(b".blob")
        || name.starts_with(b"MANIFEST-")
        || name == b"IDENTITY"
}

/// `None` if the system says that there is no such file. Any other error is no sign of that.
pub(crate) fn unless_missing<T>(
    path: &Path,
    outcome: io::Result<T>,
) -> Result<Option<T>, StorageError> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some).map_err(StorageError::at(path)),
    }
}
