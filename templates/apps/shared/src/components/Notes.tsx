import { type SubmitEvent, useEffect } from "react";
import {
  type ListNotesQueryType,
  notePhotoUrl,
  useAddNoteMutation,
  useDeleteNoteMutation,
  useListNotesLive,
} from "../../queries/notes.squeal.js";
import { authClient } from "../authClient";

export function Notes() {
  const { data: notes, error } = useListNotesLive();
  const { refetch } = authClient.useSession();

  // The server ends the subscription when the session is revoked. The app then asks for a sign-in.
  useEffect(() => {
    if (error?.status === 401) refetch();
  }, [error, refetch]);

  return (
    <section>
      <h1>Your notes</h1>
      <NewNote />
      {error && <p role="alert">{error.message}</p>}
      {notes?.length === 0 && <p className="empty">No notes yet. Add one, and watch it appear in a second tab.</p>}
      <ul className="list">
        {notes?.map((note) => (
          <Note key={note.id} note={note} />
        ))}
      </ul>
    </section>
  );
}

function NewNote() {
  const addNote = useAddNoteMutation();

  function submit(event: SubmitEvent<HTMLFormElement>) {
    event.preventDefault();
    const form = event.currentTarget;
    const fields = new FormData(form);
    const photo = fields.get("photo") as File;
    addNote.mutate(
      { body: String(fields.get("body")), photo: photo.name ? photo : undefined },
      { onSuccess: () => form.reset() },
    );
  }

  return (
    <form className="card" onSubmit={submit}>
      <input name="body" aria-label="Note" placeholder="Write a note" required maxLength={500} autoComplete="off" />
      <div className="row">
        <input name="photo" aria-label="Photo" type="file" accept="image/png, image/jpeg, image/webp" />
        <button type="submit" className="primary" disabled={addNote.isPending}>
          Add note
        </button>
      </div>
      {addNote.error && <p role="alert">{addNote.error.message}</p>}
    </form>
  );
}

function Note({ note }: { note: ListNotesQueryType }) {
  const deleteNote = useDeleteNoteMutation();
  const time = new Date(note.created_at).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
  return (
    <li className="card">
      {note.has_photo && <img src={notePhotoUrl({ id: note.id })} alt={note.body} />}
      <div className="row">
        <p>
          {note.body}
          <time dateTime={note.created_at}>{time}</time>
        </p>
        <button type="button" aria-label={`Delete ${note.body}`} onClick={() => deleteNote.mutate({ id: note.id })}>
          Delete
        </button>
      </div>
      {deleteNote.error && <p role="alert">{deleteNote.error.message}</p>}
    </li>
  );
}
