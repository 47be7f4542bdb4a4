//! What only a host can ask of the library. The commands' tests cover the rest.

use futures_util::StreamExt;
use futures_util::future::try_join_all;
use qaat::net::MemoryHub;
use qaat::{
    BackupOptions, Error, FileDigest, FoundingError, Keys, MAX_BATCH, Member, Mode, Node, Options,
    Order, StartError, StorageError,
};

use crate::{alone, common};

#[test]
fn a_host_s_slips_are_refused_and_a_streamed_backup_counts_once_it_is_confirmed() {
    let _alone = alone();
    let (members, data) = common::four_members().unwrap();
    let (acme, genesis) = (&members[0], members[0].genesis());
    assert!(Member::new(genesis.clone(), Keys::generate(), data.path()).is_err());
    assert!(Member::found_locally(&members).is_err(), "nothing is overwritten");
    assert!(matches!(Member::found_locally(&members[1..]), Err(FoundingError::NotEveryMember)));
    let too_much = acme.opening_balance(genesis.asset().parse("100.01").ok());
    assert!(matches!(too_much, Err(FoundingError::OpeningBalance { .. })));

    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let hub = MemoryHub::new(members.iter().map(Member::peer_id));
        let options = Options::from(Mode::Immediate);
        let start = |member| Node::start_with(member, options, hub.join(Member::peer_id(member)));
        let nodes = try_join_all(members.iter().map(start)).await.unwrap();
        let account = nodes[0].handle();
        assert_eq!(account.status().mode, Mode::Immediate);

        let elsewhere = MemoryHub::new([acme.peer_id()]).join(acme.peer_id());
        let twice = Node::start(acme, Mode::Lazy, elsewhere).await;
        assert!(matches!(twice, Err(StartError::Storage(StorageError::InUse(_)))));
        let orders = vec![Order::new("bolt", qaat::Amount::ZERO); MAX_BATCH + 1];
        assert_eq!(account.submit(orders, None).await, Err(Error::BatchTooLarge));

        let stream = account.stream_backup(BackupOptions::default()).await.unwrap();
        let stored = stream.map(Result::unwrap).collect::<Vec<_>>().await.concat();
        assert_eq!(account.status().recovery.last_backup_at, None);
        let saved = account.confirm_backup(FileDigest::of(&stored[..]).unwrap()).await.unwrap();
        assert_eq!(account.status().recovery.last_backup_at, Some(saved.taken_at));
    });
}
