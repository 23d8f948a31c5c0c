use serde_bytes::{ByteBuf, Bytes};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::*;

const BRIEFLY: Duration = Duration::from_millis(1);

async fn sockets() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let near = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    (near, listener.accept().await.unwrap().0)
}

fn channels(near: TcpStream, far: TcpStream) -> (Channel, Channel) {
    let noise = || snow::Builder::new("Noise_NN_25519_ChaChaPoly_BLAKE2s".parse().unwrap());
    let (mut a, mut b) = (noise().build_initiator().unwrap(), noise().build_responder().unwrap());
    let mut message = [0; 128];
    let len = a.write_message(&[], &mut message).unwrap();
    b.read_message(&message[..len], &mut []).unwrap();
    let len = b.write_message(&[], &mut message).unwrap();
    a.read_message(&message[..len], &mut []).unwrap();
    let [a, b] = [a, b].map(|noise| noise.into_stateless_transport_mode().unwrap());
    (Channel::new(near, a, KeyWatch(None)), Channel::new(far, b, KeyWatch(None)))
}

fn pattern(len: usize) -> ByteBuf {
    ByteBuf::from(Vec::from_iter((0..len).map(|at| ((at + len) % 251) as u8)))
}

#[tokio::test]
async fn frames_of_any_size_arrive_whole_and_in_order() {
    let (near, far) = sockets().await;
    let (mut near, mut far) = channels(near, far);
    let round_a_record = 65_505..65_520;
    let sizes =
        [0, 1, 5000, 3 << 20, 2, 400_000, 32_784, 32_784, 7].into_iter().chain(round_a_record);
    let send = async {
        for len in sizes.clone() {
            near.sender.queue(&pattern(len)).await.unwrap();
        }
        near.sender.flush().await.unwrap();
    };
    let receive = async {
        for len in sizes.clone() {
            assert!(far.receiver.receive::<ByteBuf>().await.unwrap() == pattern(len), "{len}");
            far.receiver.shrink();
        }
    };
    tokio::join!(send, receive);
}

#[tokio::test]
async fn a_frame_outlasts_the_calls_that_gave_up_on_it() {
    let ((near, mut tap), (mut tube, far)) = (sockets().await, sockets().await);
    let (Channel { mut sender, .. }, mut far) = channels(near, far);
    let (sent, mut wire) = (pattern(70_000), Vec::new());
    let send = async {
        sender.send(&sent).await.unwrap();
        drop(sender);
    };
    tokio::join!(send, tap.read_to_end(&mut wire)).1.unwrap();

    let cuts = [0, 1, 2, 40_000, 65_538, wire.len() - 1];
    for piece in cuts.windows(2) {
        tube.write_all(&wire[piece[0]..piece[1]]).await.unwrap();
        let early = far.receiver.borrow_within::<&Bytes>(BRIEFLY).await;
        assert!(matches!(early, Err(ReceiveError::Timeout)));
    }
    tube.write_all(&wire[wire.len() - 1..]).await.unwrap();
    assert!(far.receiver.receive::<ByteBuf>().await.unwrap() == sent);
}

#[tokio::test]
async fn a_frame_past_the_limit_is_refused() {
    let (near, far) = sockets().await;
    let (mut near, mut far) = channels(near, far);
    far.receiver.limit = 1 << 10;
    near.sender.send(&pattern(2000)).await.unwrap();
    let refusal = far.receiver.receive::<ByteBuf>().await.unwrap_err();
    assert_eq!(refusal.to_string(), "a frame is over 1 KiB");
}

#[tokio::test]
async fn releases_with_more_and_fewer_fields_or_kinds_understand_each_other() {
    let (near, far) = sockets().await;
    let (Channel { mut sender, .. }, Channel { mut receiver, .. }) = channels(near, far);
    sender.send(&Extended(7_u8, 300_u32)).await.unwrap();
    assert_eq!(receiver.receive::<u8>().await.unwrap(), 7);
    sender.send(&99_u8).await.unwrap();
    assert!(matches!(receiver.receive::<Result<u8, u8>>().await, Err(ReceiveError::Unknown)));
    sender.send(&7_u8).await.unwrap();
    assert!(matches!(receiver.receive::<Extended<u8, u32>>().await, Ok(Extended(7, 0))));
}
