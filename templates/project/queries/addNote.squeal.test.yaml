cases:
  - name: saves the note as the visitor's
    provide: { visitorId: 00000000-0000-4000-8000-000000000001 }
    variables: { body: Find a flat stone }
    expect:
      data: { id: $int, body: Find a flat stone, created_at: $recent }
      tables:
        notes: [{ owner: null }, { owner: 00000000-0000-4000-8000-000000000001 }]
