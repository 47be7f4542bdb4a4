//! One member of one network, before it runs.

use std::path::{Path, PathBuf};

use qaat_net::{PeerId, Transport};
use qaat_protocol::member::MemberId;

use crate::{Amount, Card, FoundingError, FoundingProgress, Genesis, Keys};

/// A genesis, the keys of one of its members, and where that member keeps its data.
#[doc = example!(plain r#"
let directory = tempfile::tempdir()?;
let [acme, bolt] = two_members(directory.path());
let again = Member::new(acme.genesis().clone(), acme.keys().clone(), acme.data_dir())?;
assert_eq!(again.card().name(), "acme");
assert_eq!(again.roster().last(), Some((bolt.peer_id(), "bolt.example:7000")));
"#)]
#[derive(Clone)]
pub struct Member {
    pub(crate) genesis: Genesis,
    pub(crate) keys: Keys,
    pub(crate) id: MemberId,
    pub(crate) data_dir: PathBuf,
}

/// No card in the genesis was made with these keys.
#[doc = example!(plain r#"
let directory = tempfile::tempdir()?;
let [acme, _] = two_members(directory.path());
let stranger = Member::new(acme.genesis().clone(), Keys::generate(), "data");
assert!(matches!(stranger, Err(NotAMember { .. })));
"#)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the keys belong to no member of this genesis")]
#[non_exhaustive]
pub struct NotAMember;

impl Member {
    /// The member of `genesis` that holds `keys`. Nothing is read or written yet.
    pub fn new(
        genesis: Genesis,
        keys: Keys,
        data_dir: impl Into<PathBuf>,
    ) -> Result<Self, NotAMember> {
        let id = genesis.member_with(&keys).ok_or(NotAMember)?;
        Ok(Self { genesis, keys, id, data_dir: data_dir.into() })
    }

    /// Its network.
    pub fn genesis(&self) -> &Genesis {
        &self.genesis
    }

    /// Its secrets.
    pub fn keys(&self) -> &Keys {
        &self.keys
    }

    /// Its own card.
    pub fn card(&self) -> &Card {
        self.genesis.card(self.id)
    }

    /// Its data directory.
    pub fn data_dir(&self) -> &Path {
        &self.data_dir
    }

    /// Its name on a transport.
    pub fn peer_id(&self) -> PeerId {
        PeerId::from_bytes(self.card().identity_key())
    }

    /// Every member's name on a transport and its address, this one's included.
    pub fn roster(&self) -> impl Iterator<Item = (PeerId, &str)> {
        self.genesis.cards().map(|card| (PeerId::from_bytes(card.identity_key()), card.address()))
    }

    /// Runs this member's side of the founding ceremony, which needs every founder online.
    ///
    /// `opening_balance` may be left out if the member's bounds are equal. It is fixed once the
    /// ceremony has started. The future may be dropped, or the process killed, at any point: calling
    /// this again resumes, and on a founded member it returns soon and changes nothing. Until every
    /// founder has shown the same genesis, the data directory can be used for another one.
    #[doc = example!(plain r#"
let directory = tempfile::tempdir()?;
let [acme, bolt] = two_members(directory.path());
let hub = net::MemoryHub::new([acme.peer_id(), bolt.peer_id()]);
tokio::try_join!(
    acme.found(hub.join(acme.peer_id()), None, |progress| println!("{}", progress.activity)),
    bolt.found(hub.join(bolt.peer_id()), Some(eur("42")), |_| ()),
)?;
let node = Node::start(&bolt, Mode::Lazy, hub.join(bolt.peer_id())).await?;
assert_eq!(node.handle().balance().spendable, eur("42"));
"#)]
    pub async fn found(
        &self,
        mut transport: impl Transport,
        opening_balance: Option<Amount>,
        on_progress: impl FnMut(&FoundingProgress),
    ) -> Result<(), FoundingError> {
        let (balance, directory) = (self.opening_balance(opening_balance)?, self.data_dir.clone());
        qaat_actors::found(
            &self.genesis,
            self.id,
            &self.keys,
            balance,
            directory,
            &mut transport,
            on_progress,
        )
        .await
    }

    /// Runs the same ceremony for all members in this process, which so sees every secret: for
    /// development and tests. It blocks. Each account opens with its high bound.
    #[doc = example!(plain r#"
let directory = tempfile::tempdir()?;
let members = two_members(directory.path());
Member::found_locally(&members)?;
assert!(Member::found_locally(&members).is_err(), "nothing is overwritten");
"#)]
    pub fn found_locally(members: &[Self]) -> Result<(), FoundingError> {
        let genesis = &members.first().ok_or(FoundingError::NotEveryMember)?.genesis;
        if !members.iter().map(|member| member.id).eq(genesis.members())
            || members.iter().any(|member| member.genesis != *genesis)
        {
            return Err(FoundingError::NotEveryMember);
        }
        let founders: Vec<_> = members
            .iter()
            .map(|member| (member.keys.clone(), *genesis.opening_bounds(member.id).end()))
            .collect();
        qaat_actors::found_locally(
            genesis,
            &founders,
            &members.iter().map(Self::data_dir).collect::<Vec<_>>(),
        )
    }

    /// The balance that [`found`](Self::found) would open the account with, to show before it does.
    #[doc = example!(plain r#"
let directory = tempfile::tempdir()?;
let [acme, bolt] = two_members(directory.path());
assert_eq!(acme.opening_balance(None)?, eur("100"));
assert!(bolt.opening_balance(None).is_err(), "its balance is hidden, and must be given");
"#)]
    pub fn opening_balance(&self, given: Option<Amount>) -> Result<Amount, FoundingError> {
        let (bounds, asset) = (self.genesis.opening_bounds(self.id), self.genesis.asset());
        let public = (bounds.start() == bounds.end()).then_some(*bounds.start());
        given.or(public).filter(|balance| bounds.contains(balance)).ok_or_else(|| {
            FoundingError::OpeningBalance {
                low: asset.format(*bounds.start()),
                high: asset.format(*bounds.end()),
            }
        })
    }
}
