fixtures:
  user:
    - { id: otter, name: Otter, email: otter@example.com, emailVerified: true }
    - { id: heron, name: Heron, email: heron@example.com, emailVerified: true }
  note:
    - { id: 1, owner: otter, body: Find a flat stone }
    - { id: 2, owner: heron, body: Stand very still, photo_key: f_0123456789abcdef0123456789abcdef }

cases:
  - name: lists only the caller's notes
    query: listNotes
    provide: { userId: otter }
    expect:
      rows: [{ id: 1, body: Find a flat stone, has_photo: false, created_at: $recent }]

  - name: needs a session
    query: listNotes
    expect: { error: UNAUTHENTICATED }

  - name: adds a note for the caller
    query: addNote
    provide: { userId: otter }
    variables: { body: Float }
    expect:
      tables:
        note: [{ id: 1 }, { id: 2 }, { owner: otter, body: Float, photo_key: null }]

  - name: refuses a photo that is no image
    query: addNote
    provide: { userId: otter }
    variables: { body: Float }
    files: { photo: { text: Not a picture, name: otter.png, type: image/png } }
    expect: { error: UNSUPPORTED_MEDIA_TYPE }

  - name: deletes the caller's note
    query: deleteNote
    provide: { userId: otter }
    variables: { id: 1 }
    expect:
      tables:
        note: [{ id: 2 }]

  - name: leaves another's note alone
    query: deleteNote
    provide: { userId: otter }
    variables: { id: 2 }
    expect:
      error: { code: UNEXPECTED_ROW_COUNT, status: 404 }

  - name: hides another's photo
    query: notePhoto
    provide: { userId: otter }
    variables: { id: 2 }
    expect: { data: null }
